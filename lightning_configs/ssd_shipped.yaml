# The SSD weights that ship with the package: `make weights` runs this (docs/weights.md).
model:
  class_path: softshadow.training.ssd.SSDModule
  init_args:
    network:
      photo_size: 32
      relative_input: true
      three_scales: true
      both_falloffs: true
      backbone: hybrid
      backbone_options:
        widths: [32, 48, 96]
        depth: 3
        heads: 3
      latent: 192
      base_channels: 32
      multipliers: [1]
      blocks: 1
      attention_depths: 1
      heads: 2
      prediction: velocity
      cross_attention: true
      pose_head: true
      emitter_head: 24
      density_head: 24
    optimiser:
      method: muon
      learning_rate: 2.6e-3
      weight_decay: 0.05
      warmup_steps: 50
      cooldown: [3000, 6000]
      ema: 0.995
    augmentation:
      snr: [22, 72] # of the shards' 64² photos, which have 6 dB less noise than the 128² ones that they stand for
      blur: 0.45
      recolour: true
      other_falloff: 0.15
      background_share: 0.25
      sbr: [4, 30]
      share: 0.12
      view_exponents: [3, 10]
    points: 64
    validation_steps: 8
data:
  batch_size: 64
  validation_samples: 32
checkpoint_every: 200
trainer:
  default_root_dir: runs/ssd_shipped
  devices: 1
  max_steps: 6000
  val_check_interval: 1000
  log_every_n_steps: 50
  gradient_clip_val: 5.0
