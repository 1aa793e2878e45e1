"""Training: the two LightningModules, their data, and what keeps a long run safe. It needs the `train` extra."""
