"""A user's own model: the public Dataset and DataModule, and the example, trained by `fit`."""

import json
import signal
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning.pytorch import Trainer
from torch.utils.data import DataLoader

from softshadow.cli.main import main
from softshadow.errors import InputError
from softshadow.io.shards import ARRAYS, read_samples
from softshadow.training.batches import SpreadBatches
from softshadow.training.data import ShardData
from softshadow.training.dataset import ShardDataset
from softshadow.training.run import fit

ROOT = Path(__file__).parents[2]


@pytest.fixture
def own(shards, monkeypatch):
    """The command line of a tiny run of the example: three epochs of four batches, the last of four samples."""
    monkeypatch.syspath_prepend(ROOT)
    monkeypatch.syspath_prepend(Path(__file__).parent)

    def build(folder, *flags, probe=None):
        tiny = "--model.width=4 --data.batch_size=12 --trainer.max_epochs=3 --trainer.log_every_n_steps=1"
        tiny += " --trainer.logger=false --trainer.precision=32-true --checkpoint_every=2 --ckpt_path=last"
        callbacks = [{"class_path": f"probes.{probe[0]}", "init_args": probe[1]}] if probe else []
        places = [f"--data.shards={shards}", f"--trainer.default_root_dir={folder}"]
        config = ["--config", str(ROOT / "examples/sphere_net.yaml")]
        return [*config, *tiny.split(), *places, f"--trainer.callbacks={json.dumps(callbacks)}", *flags]

    return build


def load(folder, name="last.ckpt"):
    return torch.load(folder / name, weights_only=True)


def test_the_dataset_gives_the_shards_samples_in_the_documented_shapes(shards, small_rig):
    dataset, streamed = ShardDataset(shards, "val"), list(read_samples(shards, "val"))
    (batch,) = DataLoader(dataset, batch_size=len(dataset), num_workers=1)
    assert dataset.rig == small_rig and batch.pop("number").tolist() == list(range(len(streamed)))
    shapes = {"photo": (32, 32, 3), "emitter": (8, 8, 3), "points": (2048, 3), "sdf": (4096, 4)}
    assert {name: values.shape[1:] for name, values in batch.items()} == shapes
    for name, values in batch.items():
        assert values.dtype == torch.float32
        np.testing.assert_array_equal(values, [getattr(sample, name) for sample in streamed])
    assert [set(item) for item in ShardDataset(shards, "val", ["photo"])] == [{"photo", "number"}] * len(streamed)
    assert ShardDataset(shards, arrays=["rig"])[0]["rig"] == ""
    with pytest.raises(InputError, match="no split named 'valid'"):
        ShardDataset(shards, "valid")
    with pytest.raises(InputError, match=f"one or more of {', '.join(ARRAYS)}"):
        ShardDataset(shards, arrays=["photos"])


def test_the_data_module_needs_no_trainer_and_an_epoch_holds_each_sample_once(shards):
    data = ShardData(shards, batch_size=12, arrays=["emitter"])
    loader = data.train_dataloader()
    first, second = ([batch["number"].tolist() for batch in loader] for _ in range(2))
    assert len(first) == len(second) == len(loader) and first != second
    for epoch in first, second:
        assert sorted(np.concatenate(epoch)) == list(range(len(data.training)))
    for loader, split in (data.val_dataloader(), "val"), (data.test_dataloader(), "test"):
        assert torch.cat([batch["number"] for batch in loader]).tolist() == [*range(len(ShardDataset(shards, split)))]


@pytest.mark.parametrize("ranks", [1, 2, 3, 7])
@pytest.mark.parametrize("count", [1, 5, 11])
def test_every_rank_validates_as_many_batches_and_none_is_empty(count, ranks):
    groups = SpreadBatches(range(11), ["photo"], count, 7, ranks).groups
    assert len(groups) % ranks == 0 and all(map(len, groups))
    numbers = np.concatenate(groups)
    assert len(set(numbers)) == count and len(numbers) == max(count, ranks)


@pytest.mark.filterwarnings("ignore:.*does not have many workers")
def test_lightnings_own_trainer_takes_the_data_module(own, shards):
    from examples.sphere_net import SphereNet

    data = ShardData(shards, batch_size=12)
    trainer = Trainer(accelerator="cpu", max_epochs=2, logger=False, enable_checkpointing=False)
    trainer.fit(SphereNet(4), data)
    assert data.position == 2 * len(data.training) and trainer.callback_metrics["val/loss"].isfinite()


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_stopped_anywhere_in_an_epoch_it_ends_as_if_never_stopped(ranks, own, launch, read_metrics, tmp_path):
    whole, broken = tmp_path / "whole", tmp_path / "broken"
    statuses, output = launch(own(whole), ranks)
    assert statuses == [0] * ranks, output
    for name, step, moment, saved in [
        ("SIGTERM", 3, "backward", 3),  # within an epoch
        ("SIGKILL", 5, "backward", 4),  # after an epoch's validation
        ("SIGKILL", 8, "validation", 8),  # before it
    ]:
        statuses, output = launch(own(broken, probe=("Signal", {"name": name, "step": step, "moment": moment})), ranks)
        assert statuses[0] in (128 + signal.SIGTERM, -signal.SIGKILL) and load(broken)["global_step"] == saved, output
    statuses, output = launch(own(broken), ranks)
    assert statuses == [0] * ranks, output

    first, second = load(whole), load(broken)
    assert first["softshadow"]["samples"] == second["softshadow"]["samples"] == 3 * 40
    assert first["lr_schedulers"] == second["lr_schedulers"]
    torch.testing.assert_close(first["state_dict"], second["state_dict"], rtol=0, atol=0)
    rows = (read_metrics(folder) for folder in (whole, broken))
    losses = [[(row["step"], row["train/loss"]) for row in each if "train/loss" in row] for each in rows]
    assert losses[0] == losses[1] and len(losses[0]) == 12


@pytest.mark.slow
@pytest.mark.parametrize("limit", ["--trainer.max_epochs=1", "--trainer.max_steps=4", "--trainer.max_steps=2"])
def test_a_finished_run_extends_exactly(limit, own, tmp_path):
    fit(own(tmp_path / "whole", "--trainer.max_epochs=2"))
    fit(own(tmp_path / "parts", limit))
    fit(own(tmp_path / "parts", "--trainer.max_epochs=2"))
    torch.testing.assert_close(*(load(tmp_path / name)["state_dict"] for name in ("whole", "parts")), rtol=0, atol=0)


def test_the_best_checkpoint_has_the_lowest_loss_and_another_network_is_refused(own, words, read_metrics, tmp_path):
    fit(own(tmp_path))
    losses = {row["step"] + 1: row["val/loss"] for row in read_metrics(tmp_path) if "val/loss" in row}
    assert list(losses) == [4, 8, 12] and load(tmp_path, "best.ckpt")["global_step"] == min(losses, key=losses.get)
    with pytest.raises(InputError, match=r"another network .*encoder\.0\.weight"):
        fit(own(tmp_path, "--model.width=8"))
    with pytest.raises(InputError, match=r"examples\.sphere_net\.SphereNet"):
        fit(words("ssd", tmp_path, ckpt_path="last"))


@pytest.mark.slow
def test_the_example_trains_on_two_processes_with_wandb_and_its_answers_are_scored(
    own, shards, launch, read_metrics, tmp_path
):
    from examples.sphere_net import answer

    run, cases, answers = tmp_path / "run", tmp_path / "cases", tmp_path / "answers"
    for epochs in 2, 8:
        statuses, output = launch(own(run, "--trainer.logger=true", f"--trainer.max_epochs={epochs}"), 2)
        assert statuses == [0, 0] and "2 × cpu" in output, output
    losses = [row["train/loss"] for row in read_metrics(run) if "train/loss" in row]
    assert len(losses) == 32 and np.mean(losses[-8:]) < 0.75 * np.mean(losses[:2])
    logs = list(run.glob("wandb/offline-run-*/*.wandb"))
    assert [log.name for log in logs] == [f"run-{load(run)['softshadow']['run_id']}.wandb"] * 2
    assert all(b"val/loss" in log.read_bytes() for log in logs)

    evaluate = ["evaluate", f"--shards={shards}", "--cases=2"]
    main([*evaluate, f"--export={cases}"])
    answer(run / "best.ckpt", cases, answers)
    main([*evaluate, f"--answers={answers}", "--no-compare", f"--out={tmp_path / 'scores'}"])
    summary = json.loads((tmp_path / "scores/scores.json").read_text())
    assert summary["cases"] == 2 and not summary["failures"]
    assert 0 < summary["scores"]["result"]["shape_chamfer"] < 0.2
