"""Scores on a test set, and the paper's experiments."""
