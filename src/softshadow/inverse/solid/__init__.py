"""Fitting an opaque solid to photos, with their emitters solved for at every step."""
