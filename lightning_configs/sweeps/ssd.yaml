# A W&B sweep: `wandb sweep --project softshadow lightning_configs/sweeps/ssd.yaml`, then `wandb agent` on each machine.
# Each run gets its own folder under trainer.default_root_dir.
method: bayes
metric:
  name: val/chamfer
  goal: minimize
parameters:
  model.optimiser.learning_rate:
    distribution: log_uniform_values
    min: 2.0e-4
    max: 5.0e-3
  model.network.relative_input:
    values: [true, false]
  model.network.prediction:
    values: [noise, velocity]
  model.augmentation.share:
    values: [0.0, 0.25, 0.5]
command:
  - softshadow
  - fit
  - --config=ssd_cpu
  - --data.shards=data/shards
  - --data.cache=runs/cache
  - ${args}
