# An overlay for two nodes of three GPUs under SLURM; slurm.sbatch submits it. The batch stays the paper's 192.
ckpt_path: last # a requeued job goes on from last.ckpt, and the first one starts afresh
trainer:
  strategy: ddp
  num_nodes: 2
  devices: 3
  plugins:
    # softshadow saves and requeues on SIGUSR1 itself, between steps. Lightning would do so in the middle of one.
    - class_path: lightning.pytorch.plugins.environments.SLURMEnvironment
      init_args:
        auto_requeue: false
