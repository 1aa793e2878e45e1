#!/bin/bash
# sbatch lightning_configs/slurm.sbatch ssd_paper --data.shards /data/shards --trainer.default_root_dir /runs/ssd
# Submit it with `softshadow` on the PATH. The run's folder must be on a disk that all the nodes share.
#SBATCH --job-name=softshadow
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=3
#SBATCH --gpus-per-node=3
#SBATCH --cpus-per-task=6
#SBATCH --time=24:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -eu

config=${1:?name a config, such as ssd_paper}
shift
# From SLURM 22.05 to 23.11, srun does not inherit the cores of a task. And NCCL waits half an hour for a dead rank.
exec srun --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --kill-on-bad-exit=1 softshadow fit --config "$config" --config slurm \
    --trainer.num_nodes "$SLURM_NNODES" --trainer.devices "$SLURM_NTASKS_PER_NODE" "$@"
