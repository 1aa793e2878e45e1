import json
import shutil

import numpy as np
import pytest
import torch

import softshadow
from softshadow.cli.main import main
from softshadow.errors import InputError
from softshadow.inverse.pipeline import Reconstructor
from softshadow.io.checkpoints import export_weights, shipped
from softshadow.models.loading import load_ssd
from softshadow.runtime.progress import Progress
from softshadow.training import gain
from softshadow.training.adapt import placing_for
from softshadow.training.dataset import ShardDataset
from softshadow.training.run import fit

SMALL = {"procedural": 1, "count": 6, "workers": 1}
pytestmark = pytest.mark.filterwarnings("ignore:.*val split is empty")


def vector(path):
    return torch.nn.utils.parameters_to_vector(load_ssd(path).parameters())


@pytest.fixture
def tiny(words, tmp_path):
    """Weights of a tiny network, which has learnt nothing."""
    last = fit(words("ssd", tmp_path / "tiny", trainer__limit_val_batches=0))
    export_weights(last, tmp_path / "tiny.ckpt", "ssd")
    return tmp_path / "tiny.ckpt"


@pytest.mark.slow
def test_one_step_adapts_the_shipped_weights_and_is_not_called_ready(small_rig, tmp_path, capsys):
    rig = small_rig.replace(distance=1.3, wall={"vignetting": 0.3})
    softshadow.save_rig(tmp_path / "rig.yaml", rig)
    # Three shapes, so that one can be kept for the scores.
    words = [
        "adapt",
        f"--rig={tmp_path / 'rig.yaml'}",
        f"--out={tmp_path}",
        "--procedural=3",
        "--count=12",
        "--steps=1",
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("softshadow.training.adapt._SPLIT", (3, 1, 0))
        main([*words, "--workers=1"])
    said, scores = capsys.readouterr().out, json.loads((tmp_path / "adapt.json").read_text())
    assert "before and after" in said and "gained nothing" in said and "ready" not in said
    assert scores["scenes"] == 3 and not scores["gained"] and scores["before"] != scores["after"]
    before, after = vector(None), vector(tmp_path / "ssd.ckpt")
    assert 0 < (after - before).norm() < 0.01 * before.norm()
    assert load_ssd(tmp_path / "ssd.ckpt").rig.distance == 1.3
    assert Reconstructor(rig, checkpoint=tmp_path / "ssd.ckpt", method="ssd").networks


@pytest.mark.slow
def test_the_same_call_finds_it_done_and_no_other_gets_the_old_weights(small_rig, tiny, tmp_path):
    out, options = tmp_path / "out", SMALL | {"checkpoint": tiny, "steps": 2}

    def adapt(**changes):
        options.update(changes)
        weights = softshadow.adapt(small_rig, out, **options)
        assert load_ssd(out / "run/last.ckpt").trained_steps == options["steps"]
        return vector(weights)

    first, written = adapt(), (out / "run/last.ckpt").stat().st_mtime_ns
    for record in ".softshadow.json", "adapt.json", "run/start.sha256":  # which release 0.1.0 did not write
        (out / record).unlink()
    assert torch.equal(adapt(), first) and (out / "run/last.ckpt").stat().st_mtime_ns == written

    seen = [first, adapt(steps=3), adapt(steps=1)]
    with pytest.raises(InputError, match=r"ssd\.ckpt: is an input"):
        softshadow.adapt(small_rig, out, **options | {"checkpoint": out / "ssd.ckpt"})
    shutil.copy(out / "ssd.ckpt", tiny)  # other weights, under the same name
    seen += [adapt(), adapt(count=7, force=True)]
    assert len(torch.stack(seen).unique(dim=0)) == len(seen)


def test_a_users_own_file_is_refused_before_any_work(small_rig, tmp_path):
    shutil.copy(shipped("ssd"), tmp_path / "ssd.ckpt")
    with pytest.raises(InputError, match=r"ssd\.ckpt: was not written by `softshadow adapt`.*--force"):
        softshadow.adapt(small_rig, tmp_path, **SMALL)
    assert [path.name for path in tmp_path.iterdir()] == ["ssd.ckpt"]
    (tmp_path / "run").mkdir()
    (tmp_path / "ssd.ckpt").rename(tmp_path / "run/start.sha256")
    with pytest.raises(InputError, match=r"start\.sha256: was not written"):
        softshadow.adapt(small_rig, tmp_path, **SMALL)


@pytest.mark.slow
def test_trained_weights_gain_on_untrained_ones(tiny, shards, monkeypatch):
    monkeypatch.setattr(gain, "SCENES", 8)
    scores = gain.measure_gain(tiny, shipped("ssd"), ShardDataset(shards, "val"), Progress(False))
    assert scores["gained"] and scores["after"]["placed_error"] < scores["before"]["placed_error"]


def test_weights_that_gained_are_called_ready(monkeypatch, tmp_path, capsys):
    means = dict.fromkeys(["shape_chamfer", "f_score", "placed_error", "emitter_psnr"], 1.0)
    (tmp_path / "adapt.json").write_text(json.dumps({"scenes": 9, "before": means, "after": means, "gained": True}))
    monkeypatch.setattr("softshadow.training.adapt.adapt", lambda **_: tmp_path / "ssd.ckpt")
    main(["adapt", "--rig=rig.yaml", f"--out={tmp_path}"])
    assert (
        f"ready. Next: softshadow reconstruct PHOTO --rig rig.yaml --checkpoint {tmp_path}" in capsys.readouterr().out
    )


@pytest.mark.parametrize(
    ("changes", "gained"),
    [
        ({}, False),
        ({"shape_chamfer": -0.2}, True),
        ({"emitter_psnr": 1}, True),
        ({"shape_chamfer": -0.01}, False),  # certain, but too small to matter
        ({"shape_chamfer": np.resize([-0.9, 0.7], 16)}, False),  # within its standard error
        ({"shape_chamfer": -0.2, "placed_error": 0.2}, False),
    ],
)
def test_a_gain_is_clear_and_costs_nothing_clear(changes, gained):
    before = dict.fromkeys(["shape_chamfer", "placed_error", "emitter_psnr"], np.ones(16))
    assert gain.has_gained(before, {name: each + changes.get(name, 0) for name, each in before.items()}) == gained


def test_shadows_may_leave_a_wall_that_is_too_small_for_them(small_rig):
    assert placing_for(small_rig, 0.2) == "shadow"
    assert placing_for(small_rig.replace(wall={"x": (0.5, 0.8)}), 0.2) == "region"
