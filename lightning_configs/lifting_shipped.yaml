# The lifting network that ships with the package: `make weights` runs this (docs/weights.md).
model:
  class_path: softshadow.training.lifting.LiftingModule
  init_args:
    optimiser:
      method: muon
      learning_rate: 4.0e-3
      warmup_steps: 30
      cooldown: [1000, 1700]
      ema: 0.98
data:
  batch_size: 8
  validation_samples: 32
checkpoint_every: 200
trainer:
  default_root_dir: runs/lifting_shipped
  accelerator: cpu
  devices: 1
  max_steps: 1700
  val_check_interval: 400
  log_every_n_steps: 50
  gradient_clip_val: 1.0
