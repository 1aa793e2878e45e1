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
  val_check_interval: 500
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
  default_root_dir: ssd
  enable_autolog_hparams: true
  model_registry: null
model:
  class_path: softshadow.training.ssd.SSDModule
  init_args:
    network:
      photo_size: 16
      relative_input: true
      three_scales: false
      both_falloffs: false
      backbone: crossformer_ssd
      backbone_options:
        widths:
        - 8
        depths:
        - 1
        heads:
        - 1
        intervals:
        - 1
        group_size: 2
        stem_kernels:
        - 4
        mlp_ratio: 1
      latent: 8
      base_channels: 8
      multipliers:
      - 1
      blocks: 1
      attention_depths: 0
      heads: 1
      timesteps: 256
      prediction: velocity
      cross_attention: false
      pose_head: false
      emitter_head: 0
      density_head: 0
    optimiser:
      method: adamw
      learning_rate: 0.002
      weight_decay: 0.01
      warmup_steps: 1
      decay_after: 500
      cooldown: null
      ema: 0.998
    augmentation:
      snr:
      - 35.0
      - 60.0
      blur: 0.0
      recolour: false
      other_falloff: 0.0
      background_share: 0.25
      sbr:
      - 10.0
      - 40.0
      share: 0.25
      exposure: 2.0
      crosstalk: 0.4
      vignetting: 0.35
      view_exponents:
      - 3.0
      - 20.0
      rig_error: 0.006
    points: 128
    draws: 2
    validation_steps: 12
    start_from: null
    compile: false
data:
  shards: shards
  batch_size: 1
  workers: 0
  validation_samples: 48
  cache: null
ckpt_path: null
checkpoint_every: 200
wandb:
  project: null
  entity: null
  name: null
  mode: null
