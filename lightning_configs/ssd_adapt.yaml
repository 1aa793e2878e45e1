# Fine-tunes the shipped weights for another rig. `softshadow adapt` runs this, and sets the steps and the cooldown.
model:
  class_path: softshadow.training.ssd.SSDModule
  init_args:
    start_from: shipped
    optimiser:
      method: muon
      learning_rate: 2.5e-3
      weight_decay: 0.05
      warmup_steps: 10
      cooldown: [750, 1500]
      ema: 0.98
    # A rig of one's own is a real one, so most photos get a real camera's faults.
    augmentation:
      snr: [25, 65]
      blur: 0.45
      recolour: true
      background_share: 0.7
      sbr: [4, 35]
      share: 0.7
      vignetting: 0.1
      view_exponents: [1, 2]
    points: 64
    validation_steps: 8
data:
  batch_size: 48
  validation_samples: 32
checkpoint_every: 100
trainer:
  default_root_dir: runs/ssd_adapt
  devices: 1
  max_steps: 1500
  val_check_interval: 500
  log_every_n_steps: 50
  gradient_clip_val: 5.0
