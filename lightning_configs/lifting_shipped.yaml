# The lifting network that ships with the package: `make weights` runs this (docs/weights.md).
model:
  class_path: softshadow.training.lifting.LiftingModule
  init_args:
    recorded_share: 0.55  # given --model.recordings
    optimiser:
      method: muon
      learning_rate: 3.0e-3
      weight_decay: 0.05
      warmup_steps: 30
      cooldown: [5200, 7300]
      ema: 0.995
data:
  batch_size: 8
  validation_samples: 128
checkpoint_every: 200
trainer:
  default_root_dir: runs/lifting_shipped
  accelerator: cpu
  devices: 1
  max_steps: 7300
  val_check_interval: 400
  log_every_n_steps: 50
  gradient_clip_val: 1.0
