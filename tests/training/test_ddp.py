import json
import os
import subprocess

import pytest
import torch

from softshadow.io.shards import read_manifest
from softshadow.resources import packaged

pytestmark = pytest.mark.slow


def records(folder, split, ranks):
    lines = [(folder / f"{split}{rank}.jsonl").read_text().splitlines() for rank in range(ranks)]
    return [[json.loads(line) for line in rank] for rank in lines]


def test_ranks_share_the_samples_and_agree_with_one_process(kind, words, launch, shards, read_metrics, tmp_path):
    splits = read_manifest(shards).splits
    count = splits["train"].count
    assert len({shard.count for shard in splits["train"].shards}) > 1 and len(splits["val"].shards) == 1
    scores = {}
    for ranks in (1, 2, 3):
        folder = tmp_path / str(ranks)
        # At a rate of zero every run validates the same weights. Seven samples do not divide among the ranks.
        options = {"data__batch_size": 7, "data__workers": 2, "model__optimiser__learning_rate": 0}
        statuses, output = launch(words(kind, folder, ("Record", {}), trainer__max_steps=12, **options), ranks)
        assert statuses == [0] * ranks, output

        steps = list(zip(*records(folder, "train", ranks), strict=True))
        assert len(steps) == 12
        sequence = [step[place % ranks]["numbers"][place // ranks] for step in steps for place in range(7)]
        first, second = sequence[:count], sequence[count : 2 * count]
        assert sorted(first) == sorted(second) == list(range(count)) and first != second
        assert len({batch["draw"] for step in steps for batch in step}) == 12 * ranks
        assert not any(batch["unused"] for step in steps for batch in step)

        validated = [number for rank in records(folder, "val", ranks) for batch in rank for number in batch["numbers"]]
        assert sorted(validated) == list(range(splits["val"].count))
        scores[ranks] = read_metrics(folder)[-1]
    assert scores[1]["val/samples"] == splits["val"].count
    assert scores[2] == pytest.approx(scores[1], rel=1e-9) and scores[3] == pytest.approx(scores[1], rel=1e-9)


def test_nan_on_one_rank_stops_all_and_leaves_the_last_good_checkpoint(kind, words, launch, tmp_path):
    arguments = words(kind, tmp_path, ("Poison", {"step": 4}), trainer__max_steps=8, checkpoint_every=1)
    statuses, output = launch(arguments, 2)
    assert statuses[0] == 1 and "not finite at step 4" in output and "Traceback" not in output, output
    checkpoint = torch.load(tmp_path / "last.ckpt", weights_only=True)
    assert checkpoint["global_step"] == 3
    assert all(weight.isfinite().all() for weight in checkpoint["state_dict"].values())


def stand_in(folder, name):
    """A program that writes down its arguments, one a line."""
    (folder / name).write_text('#!/bin/sh\nprintf "%s\\n" "$@" >> "$0.called"\n')
    (folder / name).chmod(0o755)
    return {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}


def test_two_slurm_nodes_save_requeue_and_go_on(kind, words, launch, tmp_path):
    job = {"SLURM_JOB_ID": "41", "SLURM_NNODES": "2", "SLURM_NTASKS": "2", "SLURM_NTASKS_PER_NODE": "1"}
    job |= {"SLURM_CPUS_PER_TASK": "6"} | stand_in(tmp_path, "srun") | stand_in(tmp_path, "scontrol")
    config, *flags = words(kind, tmp_path / "a run", trainer__max_steps=5, data__validation_samples=1)[1:]
    subprocess.run(["bash", packaged("lightning_configs") / "slurm.sbatch", config, *flags], env=job, check=True)
    cores, kill, program, command, *arguments = (tmp_path / "srun.called").read_text().splitlines()
    assert (cores, kill, program, command) == ("--cpus-per-task=6", "--kill-on-bad-exit=1", "softshadow", "fit")

    def task(rank):
        return job | {"SLURM_PROCID": str(rank), "SLURM_NODEID": str(rank), "SLURM_LOCALID": "0"}

    warning = [{"class_path": "probes.Signal", "init_args": {"name": "SIGUSR1", "step": 3, "rank": 1}}]
    statuses, output = launch([*arguments, f"--trainer.callbacks={json.dumps(warning)}"], 2, task)
    assert statuses == [0, 0], output
    assert (tmp_path / "scontrol.called").read_text().split() == ["requeue", "41"]
    statuses, output = launch(arguments, 2, task)
    assert statuses == [0, 0] and "step 4 of 5" in output and "step 1 of" not in output, output
