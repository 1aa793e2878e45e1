"""The frozen benchmark (docs/experiments.md). A change to any of its scenes needs a new `tracks.VERSION`."""
