# An overlay on ssd_shipped: the shipped SSD weights' second round, on new shards. `make weights` runs this.
model:
  init_args:
    start_from: runs/ssd_shipped/last.ckpt
    optimiser:
      learning_rate: 2.4e-3
      warmup_steps: 30
      cooldown: [1200, 4000]
data:
  batch_size: 128
seed_everything: 1
trainer:
  default_root_dir: runs/ssd_shipped_2
  devices: 2
  max_steps: 4000
