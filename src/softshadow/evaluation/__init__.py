"""Scores on a test set."""
