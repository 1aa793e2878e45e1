"""From a photo back to the occluder and the emitter."""
