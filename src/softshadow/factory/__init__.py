"""Make training data: find meshes, make shapes, pose scenes, write shards."""
