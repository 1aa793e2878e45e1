# An overlay: insist on logging to W&B's server, and stop at once if that cannot be done. Copy it to name your team.
#   softshadow fit --config ssd_paper --config wandb
wandb:
  project: softshadow
  mode: online
