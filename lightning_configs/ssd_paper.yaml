# Soft Shadow Diffusion as in the paper's tables: 600,000 steps on three 80 GB A100s.
model:
  class_path: softshadow.training.ssd.SSDModule
  init_args:
    network:
      photo_size: 128
      relative_input: false
      backbone: crossformer_ssd # its defaults are the paper's CrossFormer table; any timm model may stand here
      latent: 512
      base_channels: 128
      multipliers: [1, 2, 4, 8]
      blocks: 2
      attention_depths: 2 # the bottleneck and the last level: 128 and 256 of 2,048 points
      heads: 8
      timesteps: 256
      prediction: noise
    optimiser:
      learning_rate: 1.0e-4
      weight_decay: 0.01
      ema: 0.9999
    augmentation: # the paper has none; share: 0, sbr: null and snr: null give its clean photos
      snr: [20, 60]
      share: 0.5
      sbr: [5, 40]
      exposure: 2
      crosstalk: 0.4
      vignetting: 0.35
      view_exponents: [3, 20]
      rig_error: 0.006
    points: 2048
    compile: false
data:
  batch_size: 192 # over all devices
  workers: 4
  validation_samples: 512
checkpoint_every: 1000
trainer:
  default_root_dir: runs/ssd_paper
  accelerator: gpu
  devices: 3
  strategy: ddp
  max_steps: 600000
  val_check_interval: 5000
  log_every_n_steps: 50
