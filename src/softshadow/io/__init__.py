"""Reading and writing files: photos, meshes, shards and checkpoints."""
