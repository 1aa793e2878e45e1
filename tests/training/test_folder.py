"""What `fit` may do to the files in its folder."""

import multiprocessing
import os
import signal
import time

import pytest
import torch

from softshadow.errors import InputError
from softshadow.training.folder import locked
from softshadow.training.run import fit

NAMES = "config.yaml", "metrics.csv", "best.ckpt", "last.ckpt"


@pytest.fixture
def run(words, tmp_path):
    return lambda *flags, **options: fit([*words("sdf", tmp_path, data__validation_samples=1, **options), *flags])


def test_a_users_files_are_refused_before_any_work_unless_forced(run, tmp_path):
    for name in NAMES:
        (tmp_path / name).write_text("step,mine\n1,2\n")
        with pytest.raises(InputError, match=rf"{name}: was not written by `softshadow fit`.*root_dir.*--force"):
            run()
        assert (tmp_path / name).read_text() == "step,mine\n1,2\n" and not list(tmp_path.glob("cache/*"))
        (tmp_path / name).unlink()
    for name in NAMES:
        (tmp_path / name).write_text("step,mine\n1,2\n")
    run("--force")
    assert not any(b"mine" in (tmp_path / name).read_bytes() for name in NAMES)

    (tmp_path / ".softshadow.json").unlink()  # release 0.1.0 kept no ledger
    assert torch.load(run(ckpt_path="last", trainer__max_steps=3))["global_step"] == 3


def test_a_config_in_the_runs_folder_is_left_as_it_is(run, tmp_path):
    (tmp_path / "config.yaml").write_text("checkpoint_every: 7  # mine\n")
    assert torch.load(run("--config", str(tmp_path / "config.yaml")))["softshadow"]["config"]["checkpoint_every"] == 7
    assert (tmp_path / "config.yaml").read_text().endswith("# mine\n")


@pytest.mark.slow
def test_the_weights_that_a_run_starts_from_are_never_replaced(words, tmp_path):
    fit(words("ssd", tmp_path, trainer__limit_val_batches=0)).rename(tmp_path / "best.ckpt")
    with pytest.raises(InputError, match=r"best\.ckpt: is an input"):
        fit([*words("ssd", tmp_path, model__start_from=tmp_path / "best.ckpt"), "--force"])


def test_a_folder_that_cannot_be_made_is_refused(words, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file: is a file, where the output needs a folder"):
        fit(words("sdf", tmp_path / "file/run"))


def test_a_live_run_holds_its_folder_and_a_dead_one_lets_go_though_its_worker_lives(run, tmp_path):
    context = multiprocessing.get_context("fork")
    workers = context.SimpleQueue()

    def hold():
        with locked(tmp_path):
            if worker := os.fork():
                workers.put(worker)
            time.sleep(120)
        os._exit(0)

    holder = context.Process(target=hold)
    holder.start()
    worker = workers.get()
    try:
        with pytest.raises(InputError, match="another run is training there"):
            run()
        holder.kill()
        holder.join()
        assert run().is_file()
    finally:
        holder.kill()
        os.kill(worker, signal.SIGKILL)
