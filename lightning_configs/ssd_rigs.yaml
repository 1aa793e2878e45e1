# An overlay on ssd_shipped: a round on drawn rigs, with a camera's faults on most photos (docs/weights.md).
model:
  init_args:
    start_from: shipped
    network:
      rig_input: true
    optimiser:
      learning_rate: 8.0e-4
      warmup_steps: 30
      cooldown: [400, 1000]
      ema: 0.99
    augmentation:
      background_share: 0.55
      sbr: [8, 32]
      share: 0.52
      together: true
      mottle: 0.007
      crosstalk: 0.25
      vignetting: 0.16
      view_exponents: [1, 3]
      rig_error: 0.003
      snr: [32, 70]
    pose_weight: 1.4
data:
  batch_size: 64
  validation_samples: 32
seed_everything: 2
checkpoint_every: 50
trainer:
  default_root_dir: runs/ssd_rigs
  max_steps: 1000
  val_check_interval: 1000
  log_every_n_steps: 25
