# The SDF autoencoder at full size. The paper gives no sizes: the network, the rate and the loss are Diffusion-SDF's,
# and the batch, the average and the length are those of ssd_paper.
model:
  class_path: softshadow.training.sdf.SDFModule
  init_args:
    network:
      points: 1024
      point_channels: 128
      point_blocks: 5
      plane_size: 64
      plane_channels: 256
      unet_channels: [32, 64, 128, 256]
      bottleneck_channels: [768, 768, 768, 768, 768]
      latent_channels: 192 # on 2 × 2 cells: a latent of 768
      decoder_channels: 512
      decoder_layers: 8
    optimiser:
      learning_rate: 1.0e-4
      weight_decay: 0.01
      ema: 0.9999
    queries: 16000
    jitter: 0.02
    divergence_weight: 1.0e-5
    compile: false
data:
  batch_size: 192 # over all devices
  workers: 4
  validation_samples: 192
checkpoint_every: 1000
trainer:
  default_root_dir: runs/sdf_paper
  accelerator: gpu
  devices: 3
  strategy: ddp
  max_steps: 600000
  val_check_interval: 5000
  log_every_n_steps: 50
