"""Who starts the ranks, and seeing that they end together."""

import atexit
import os
import re
import signal
import subprocess
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    LSFEnvironment,
    MPIEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from lightning.pytorch.utilities import rank_zero_warn

from softshadow.errors import InputError

_LAUNCHER = "SOFTSHADOW_LAUNCHER"  # the variable in which rank 0 tells the ranks that it starts its process id


def slurm_tasks() -> int:
    """How many copies of this command srun started: one, in a batch script's or salloc's own shell."""
    in_script = os.environ.get("ENVIRONMENT") == "BATCH" and "SLURM_STEP_ID" not in os.environ
    is_shell = os.environ.get("SLURM_JOB_NAME") in ("bash", "interactive") and "SLURM_STEP_NUM_TASKS" not in os.environ
    if in_script or is_shell or "SLURM_PROCID" not in os.environ:
        return 1
    return int(os.environ.get("SLURM_NTASKS", 1))


def count_tasks_a_node() -> None:
    """Lightning insists on --ntasks-per-node, but --ntasks will do where it gives each node as many."""
    if slurm_tasks() == 1:
        return
    tasks, nodes = slurm_tasks(), int(os.environ.get("SLURM_NNODES", 1))
    layout = os.environ.get("SLURM_STEP_TASKS_PER_NODE", "")  # such as 3(x2),2
    if tasks % nodes or len(set(re.sub(r"\(x\d+\)", "", layout).split(","))) > 1:
        raise InputError(f"SLURM spread {tasks} tasks unevenly over {nodes} nodes: ask for them by --ntasks-per-node")
    os.environ["SLURM_NTASKS_PER_NODE"] = str(tasks // nodes)


def find_environment(asked: Iterable[object]) -> ClusterEnvironment:
    """The one among `asked`, or else Lightning's choice; but a lone SLURM task starts the other ranks itself."""
    for plugin in asked:
        if isinstance(plugin, ClusterEnvironment) and (not isinstance(plugin, SLURMEnvironment) or slurm_tasks() > 1):
            return plugin
    if TorchElasticEnvironment.detect():
        return TorchElasticEnvironment()
    if slurm_tasks() > 1:
        # The guard saves and requeues between steps. Lightning would do so in the middle of one.
        return SLURMEnvironment(auto_requeue=False)
    return next((kind() for kind in (LSFEnvironment, MPIEnvironment) if kind.detect()), LightningEnvironment())


def check_ranks(trainer: Trainer, environment: ClusterEnvironment) -> None:
    """Refuse a SLURM job whose tasks are not the config's ranks, and speak up if some of its GPUs would idle."""
    if "SLURM_NTASKS" not in os.environ and "SLURM_JOB_ID" not in os.environ:
        return
    devices, nodes = trainer.num_devices, trainer.num_nodes
    if isinstance(environment, SLURMEnvironment):
        given_nodes = int(os.environ.get("SLURM_NNODES", nodes))
        each = slurm_tasks() // given_nodes
        if (each, given_nodes) != (devices, nodes):
            raise InputError(
                f"SLURM started {each} tasks on each of {given_nodes} nodes, but the config has {devices} devices on "
                f"each of {nodes}: add --trainer.devices {each} --trainer.num_nodes {given_nodes}, "
                f"or give srun --ntasks-per-node {devices} --nodes {nodes}"
            )
    elif isinstance(environment, LightningEnvironment) and nodes > 1 and "NODE_RANK" not in os.environ:
        raise InputError(
            f"the config has {nodes} nodes, but SLURM started one task: add --trainer.num_nodes 1, "
            f"or run it by srun --ntasks-per-node {devices} --nodes {nodes}"
        )
    used, present = devices * (trainer.strategy.root_device.type == "cuda"), torch.cuda.device_count()
    if used < present:
        rank_zero_warn(f"this job has {present} GPUs a node, and uses {used}: see trainer.devices and .accelerator")


def follow_launcher() -> None:
    """In a rank that rank 0 started, end when it does. Otherwise NCCL would wait for it for half an hour."""
    if _LAUNCHER not in os.environ or os.environ.get("LOCAL_RANK", "0") == "0":
        return
    launcher = int(os.environ[_LAUNCHER])

    def watch() -> None:
        while os.getppid() == launcher:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def launching(trainer: Trainer) -> Iterator[None]:
    """Tie the ranks that `trainer` starts to this process. An error kills them, as closing NCCL may wait for them."""
    os.environ[_LAUNCHER] = str(os.getpid())
    try:
        yield
    except Exception:
        for process in getattr(trainer.strategy.launcher, "procs", []):
            # Not at once: Lightning answers a rank's death by killing this process, which has yet to give its message.
            if isinstance(process, subprocess.Popen):
                atexit.register(process.kill)
        raise
    finally:
        del os.environ[_LAUNCHER]


def requeue_if_warned(received: signal.Signals | None) -> None:
    """SIGUSR1 is SLURM's warning of the time limit. Requeuing kills the job, so it comes after all else."""
    if received is not None and received.name == "SIGUSR1" and (job := os.environ.get("SLURM_JOB_ID")):
        raise SystemExit(subprocess.run(["scontrol", "requeue", job], check=False).returncode)
