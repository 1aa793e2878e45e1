"""How light gets from the emitter, past the occluder, to the photo."""
