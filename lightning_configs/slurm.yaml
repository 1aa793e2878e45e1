# An overlay for two nodes of three GPUs under SLURM; slurm.sbatch submits it. The batch stays the paper's 192.
ckpt_path: last # a requeued job goes on from last.ckpt, and the first one starts afresh
trainer:
  strategy: ddp
  num_nodes: 2
  devices: 3
