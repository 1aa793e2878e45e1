"""SLURM's variables and a GPU's answers, as stand-ins give them. `scripts/check-slurm` runs the real SLURM."""

import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import psutil
import pytest
import torch

from softshadow.errors import InputError
from softshadow.training import guard
from softshadow.training.hardware import choose_accelerator
from softshadow.training.run import fit

JOB = {"SLURM_JOB_ID": "7", "SLURM_JOB_NAME": "python", "SLURM_NNODES": "1", "SLURM_NODELIST": "127.0.0.1"}


def task(rank, tasks):
    places = {"SLURM_PROCID": rank, "SLURM_LOCALID": rank, "SLURM_NODEID": 0, "SLURM_STEP_ID": 0, "SLURM_NTASKS": tasks}
    return JOB | {name: str(value) for name, value in places.items()}


@pytest.mark.slow
def test_a_lone_slurm_task_starts_its_own_ranks_and_they_end_when_it_is_killed(words, tmp_path):
    arguments = words("sdf", tmp_path, ("Record", {}), trainer__devices=2, trainer__max_steps=10**6)
    here = Path(__file__).parent
    settings = {"OMP_NUM_THREADS": "1", "GLOO_SOCKET_IFNAME": "lo"}
    settings["PYTHONPATH"] = os.pathsep.join([str(here), str(here.parents[1] / "src")])
    process = subprocess.Popen(
        [sys.executable, "-m", "src.fit", *arguments], cwd=here.parents[1], env=os.environ | task(0, 1) | settings
    )
    others = []
    try:
        while not (tmp_path / "train0.jsonl").exists() and process.poll() is None:
            time.sleep(0.1)
        others = psutil.Process(process.pid).children()
        (second,) = (other for other in others if other.environ().get("LOCAL_RANK") == "1")
        while not (tmp_path / "train1.jsonl").exists() and process.poll() is None:
            time.sleep(0.1)
        process.kill()
        process.wait()
        deadline = time.monotonic() + 60
        while is_alive(second):
            assert time.monotonic() < deadline
            time.sleep(0.1)
    finally:
        process.kill()
        for other in filter(is_alive, others):
            other.kill()


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
def test_ntasks_alone_gives_the_ranks(words, launch, tmp_path):
    statuses, output = launch(words("sdf", tmp_path, trainer__limit_val_batches=0), 2, lambda rank: task(rank, 2))
    assert statuses == [0, 0] and "2 × cpu" in output, output


@pytest.mark.parametrize(
    ("job", "options", "cause"),
    [
        (task(0, 4), {"trainer__devices": 3}, "started 4 tasks on each of 1 nodes.*add --trainer.devices 4"),
        (task(0, 3) | {"SLURM_NNODES": "2"}, {}, "3 tasks unevenly over 2 nodes"),
        (task(0, 1), {"trainer__num_nodes": 2}, "2 nodes, but SLURM started one task"),
    ],
)
def test_tasks_that_are_not_the_configs_ranks_are_refused(job, options, cause, words, monkeypatch, tmp_path):
    monkeypatch.setattr(os, "environ", {**os.environ, **job})
    with pytest.raises(InputError, match=cause):
        fit(words("sdf", tmp_path, **options))


def test_a_driver_too_old_for_torch_is_named(monkeypatch):
    def refuse():
        warnings.warn("CUDA initialization: The NVIDIA driver on your system is too old. Update it", stacklevel=1)
        return False

    monkeypatch.setattr(torch.cuda, "device_count", lambda: 3)
    monkeypatch.setattr(torch.cuda, "is_available", refuse)
    with pytest.raises(InputError, match=r"3 GPUs, but torch.*driver on your system is too old"):
        choose_accelerator("gpu", 3, "ssd", needs_float64=True)
    with pytest.warns(match="Training on the CPU"):
        assert choose_accelerator("auto", 1, "ssd", needs_float64=True) == "cpu"


def test_our_modules_keep_off_apples_gpus(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    assert [choose_accelerator("auto", 1, "ssd", needs) for needs in (True, False)] == ["cpu", "mps"]
    with pytest.raises(InputError, match="lack float64"):
        choose_accelerator("mps", 1, "ssd", needs_float64=True)


def test_a_guard_that_hears_a_step_late_as_on_a_gpu_saves_no_bad_weight(words, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    monkeypatch.setattr(guard, "steps_ahead", lambda device: 1)
    for step in 3, 4:  # between two checkpoints, and at one
        folder = tmp_path / str(step)
        with pytest.raises(InputError, match=f"not finite at step {step}.*of step 2"):
            fit(words("sdf", folder, ("Poison", {"step": step}), trainer__max_steps=8, checkpoint_every=2))
        assert torch.load(folder / "last.ckpt")["global_step"] == 2
