seed_everything: 0
trainer:
  accelerator: cpu
  strategy: auto
  devices: 1
  num_nodes: 1
  precision: null
  logger: false
  callbacks: null
  fast_dev_run: false
  max_epochs: null
  min_epochs: null
  max_steps: 2
  min_steps: null
  max_time: null
  limit_train_batches: null
  limit_val_batches: 0.0
  limit_test_batches: null
  limit_predict_batches: null
  overfit_batches: 0.0
  val_check_interval: 1000
  check_val_every_n_epoch: null
  num_sanity_val_steps: 0
  log_every_n_steps: 1
  enable_checkpointing: null
  enable_progress_bar: null
  enable_model_summary: false
  accumulate_grad_batches: 1
  gradient_clip_val: 1.0
  gradient_clip_algorithm: null
  deterministic: null
  benchmark: null
  inference_mode: true
  use_distributed_sampler: true
  profiler: null
  detect_anomaly: false
  barebones: false
  plugins: null
  sync_batchnorm: false
  reload_dataloaders_every_n_epochs: 0
  default_root_dir: sdf
  enable_autolog_hparams: true
  model_registry: null
model:
  class_path: softshadow.training.sdf.SDFModule
  init_args:
    network:
      points: 64
      point_channels: 4
      point_blocks: 1
      plane_size: 4
      plane_channels: 2
      unet_channels:
      - 8
      bottleneck_channels:
      - 8
      latent_channels: 2
      decoder_channels: 8
      decoder_layers: 3
    optimiser:
      method: adamw
      learning_rate: 0.003
      weight_decay: 0.01
      warmup_steps: 1
      decay_after: 500
      cooldown: null
      ema: 0.995
    queries: 1024
    jitter: 0.15
    divergence_weight: 1.0e-05
    validation_resolution: 48
    compile: false
data:
  shards: shards
  batch_size: 1
  workers: 0
  validation_samples: 32
  cache: null
ckpt_path: null
checkpoint_every: 200
wandb:
  project: null
  entity: null
  name: null
  mode: null
