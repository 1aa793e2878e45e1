import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch

from softshadow.models.loading import load_sdf, load_ssd
from softshadow.training.run import fit

pytestmark = pytest.mark.slow


def assert_same_run(first, second):
    first, second = (torch.load(folder / "last.ckpt", weights_only=True) for folder in (first, second))
    assert first["global_step"] == second["global_step"]
    assert first["softshadow"]["samples"] == second["softshadow"]["samples"]
    torch.testing.assert_close(first["state_dict"], second["state_dict"], rtol=0, atol=0)
    torch.testing.assert_close(*(run["optimizer_states"][0]["state"] for run in (first, second)), rtol=0, atol=0)


def saved_step(folder, name="last.ckpt"):
    return torch.load(folder / name, weights_only=True)["softshadow"]["steps"]


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_run_killed_again_and_again_ends_as_one_never_stopped(kind, ranks, words, launch, read_metrics, tmp_path):
    options = {
        "trainer__max_steps": 12,
        "trainer__val_check_interval": 8,
        "trainer__log_every_n_steps": 1,
        "data__validation_samples": 3,
        "checkpoint_every": 2,
        "ckpt_path": "last",
        "model__optimiser__warmup_steps": 4,
        "model__optimiser__decay_after": 6,
    }
    whole, broken = tmp_path / "whole", tmp_path / "broken"
    statuses, output = launch(words(kind, whole, **options), ranks)
    assert statuses == [0] * ranks, output

    options["data__workers"] = 2
    for name, step, moment, rank, saved in [
        ("SIGKILL", 4, "saving", 0, 2),
        ("SIGTERM", 5, "backward", ranks - 1, 5),
        ("SIGKILL", 8, "validation", ranks - 1, 8),
        ("SIGKILL", 12, "backward", 0, 10),
    ]:
        probe = ("Signal", {"name": name, "step": step, "moment": moment, "rank": rank})
        statuses, output = launch(words(kind, broken, probe, **options), ranks)
        if name == "SIGTERM":
            assert statuses[0] == 128 + signal.SIGTERM and "Traceback" not in output, output
        else:
            assert statuses[rank] == -signal.SIGKILL, output
        assert saved_step(broken) == saved
    statuses, output = launch(words(kind, broken, **options), ranks)
    assert statuses == [0] * ranks, output

    assert_same_run(whole, broken)
    assert {path.name for path in broken.glob(".*")} == {".softshadow.json", ".softshadow.lock"}
    losses = [
        [(row["step"], row["train/loss"]) for row in read_metrics(folder) if "train/loss" in row]
        for folder in (whole, broken)
    ]
    assert losses[0] == losses[1] and len(losses[0]) == 12


def test_a_finished_run_extends_exactly_with_accumulated_gradients(kind, words, tmp_path):
    options = {"trainer__accumulate_grad_batches": 2, "trainer__val_check_interval": 3, "data__validation_samples": 1}
    fit(words(kind, tmp_path / "whole", trainer__max_steps=5, **options))
    first = fit(words(kind, tmp_path / "first", trainer__max_steps=2, **options))
    fit(words(kind, tmp_path / "second", trainer__max_steps=5, ckpt_path=first, seed_everything=7, **options))
    assert_same_run(tmp_path / "whole", tmp_path / "second")
    assert (tmp_path / "second" / "best.ckpt").is_file()
    assert fit(words(kind, tmp_path / "third", trainer__max_steps=2, ckpt_path=first)) == first


def test_the_best_checkpoint_is_that_of_the_lowest_chamfer_across_a_resume(words, read_metrics, tmp_path):
    for steps in (3, 6):
        options = {"trainer__val_check_interval": 1, "data__validation_samples": 2, "ckpt_path": "last"}
        fit(words("ssd", tmp_path, trainer__max_steps=steps, model__optimiser__learning_rate=0.5, **options))
    scores = {row["step"]: row["val/chamfer"] for row in read_metrics(tmp_path) if "val/chamfer" in row}
    assert list(scores) == [1, 2, 3, 4, 5, 6]
    assert saved_step(tmp_path, "best.ckpt") == min(scores, key=scores.get)


def test_the_average_warms_up_and_is_what_loads(kind, words, tmp_path):
    options = {"model__optimiser__ema": 0.9999, "ckpt_path": "last", "trainer__limit_val_batches": 0}
    states = [
        torch.load(fit(words(kind, tmp_path, trainer__max_steps=steps, **options)), weights_only=True)["state_dict"]
        for steps in (1, 2)
    ]
    network = {"ssd": load_ssd, "sdf": load_sdf}[kind](tmp_path / "last.ckpt")
    assert network.trained_steps == 2 and not network.training
    moved = 0
    for name, weight in network.state_dict().items():
        first, second = (state[f"network.{name}"] for state in states)
        torch.testing.assert_close(weight, 0.1 * first + 0.9 * second, rtol=1e-6, atol=1e-7)
        moved += not torch.equal(weight, second)
    assert moved > len(network.state_dict()) / 2


def test_the_real_command_launches_two_ranks_and_saves_on_sigterm(words, tmp_path):
    arguments = words("ssd", tmp_path, trainer__devices=2, trainer__max_steps=10**6, trainer__log_every_n_steps=1)
    process = subprocess.Popen(
        [sys.executable, "-m", "src.fit", *arguments, "--checkpoint_every=100000", "--data.workers=1"],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"OMP_NUM_THREADS": "1", "GLOO_SOCKET_IFNAME": "lo"},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    try:
        while not (tmp_path / "metrics.csv").exists() and process.poll() is None:
            time.sleep(0.1)
        process.terminate()
        # The pipe closes only when the other rank and the workers have gone too.
        output = process.communicate(timeout=120)[1]
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 128 + signal.SIGTERM, output
    assert "Traceback" not in output and "--ckpt_path last" in output
    assert load_ssd(tmp_path / "last.ckpt").trained_steps >= 1
