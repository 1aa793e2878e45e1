# An overlay on sdf_cpu, for the SDF weights that ship with the package: `make weights` runs this (docs/weights.md).
model:
  init_args:
    optimiser:
      learning_rate: 3.0e-3
      warmup_steps: 20
      cooldown: [2000, 4000]
      ema: 0.99
    jitter: 0.1
data:
  validation_samples: 16
trainer:
  default_root_dir: runs/sdf_shipped
  max_steps: 4000
  val_check_interval: 4000
