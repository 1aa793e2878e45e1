# SSD small enough for a CPU: the same classes as ssd_paper.
model:
  class_path: softshadow.training.ssd.SSDModule
  init_args:
    network:
      photo_size: 64
      relative_input: true
      backbone: crossformer_ssd
      backbone_options:
        widths: [32, 64, 128]
        depths: [1, 2, 2]
        heads: [1, 2, 4]
        intervals: [4, 2, 1]
        group_size: 4
        stem_kernels: [4, 8]
        mlp_ratio: 2
      latent: 128
      base_channels: 64
      multipliers: [1]
      blocks: 1
      attention_depths: 0
      prediction: velocity
    optimiser:
      learning_rate: 2.0e-3
      warmup_steps: 30
      decay_after: 500
      ema: 0.998
    augmentation:
      snr: [35, 60]
      share: 0.25
      background_share: 0.25
      sbr: [10, 40]
    points: 128
    draws: 2
    validation_steps: 12
data:
  batch_size: 32
  validation_samples: 48
checkpoint_every: 200
trainer:
  default_root_dir: runs/ssd_cpu
  accelerator: cpu
  devices: 1
  max_steps: 2000
  val_check_interval: 500
  log_every_n_steps: 20
  gradient_clip_val: 1.0
