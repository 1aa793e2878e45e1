# The SDF autoencoder small enough for a CPU: the same classes as sdf_paper.
model:
  class_path: softshadow.training.sdf.SDFModule
  init_args:
    network:
      points: 1024
      point_channels: 16
      point_blocks: 2
      plane_size: 32
      plane_channels: 16
      unet_channels: [16, 32]
      # One halving leaves a latent that is still a map, which carries over to unseen shapes after little training.
      bottleneck_channels: [64]
      latent_channels: 32
      decoder_channels: 64
      decoder_layers: 3
    optimiser:
      learning_rate: 3.0e-3
      warmup_steps: 20
      decay_after: 500
      ema: 0.995
    queries: 1024
    jitter: 0.15 # ssd_cpu's clouds are this blurred; with less, their meshes are their outer hulls
    validation_resolution: 48
data:
  batch_size: 4
  validation_samples: 32
checkpoint_every: 200
trainer:
  default_root_dir: runs/sdf_cpu
  accelerator: cpu
  devices: 1
  max_steps: 2000
  val_check_interval: 1000
  log_every_n_steps: 20
  gradient_clip_val: 1.0
