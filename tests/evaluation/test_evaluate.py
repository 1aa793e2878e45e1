import csv
import json
import shutil

import numpy as np
import pytest

import softshadow
from softshadow.cli.main import main
from softshadow.evaluation.baselines import other_cases
from softshadow.evaluation.method import Method
from softshadow.evaluation.splits import Split
from softshadow.io.checkpoints import shipped
from softshadow.io.shards import measure


def test_evaluate_scores_beside_blind_guesses(shards, cheap, tmp_path, capsys):
    flags = [f"--{name}={value}" for name, value in cheap.items()]
    main(["evaluate", f"--shards={shards}", "--cases=2", f"--out={tmp_path}", *flags])
    summary = json.loads((tmp_path / "scores.json").read_text())
    guesses = "another case's answer", "another case's truth", "a fixed ellipsoid", "a flat emitter", "a fixed glow"
    assert list(summary["scores"]) == ["result", *guesses]
    assert {"shape_chamfer", "f_score", "placed_error_mm", "emitter_psnr", "misfit"} < set(summary["scores"]["result"])
    assert f"Chamfer distance by {summary['chamfer_backend']}" in capsys.readouterr().out
    with (tmp_path / "cases.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["guess"] == "result"]
    first, second = (float(row["placed_error_mm"]) for row in rows)
    assert summary["scores"]["result"]["placed_error_mm"] == pytest.approx((first + second) / 2)
    assert summary["standard_errors"]["result"]["placed_error_mm"] == pytest.approx(abs(first - second) / 2)
    assert [row["shape"] for row in rows] == ["'=SUM(1)", "c"]
    assert "another case&#39;s answer" in (tmp_path / "report.html").read_text()


def test_shapes_alone_are_scored_the_same_way_for_the_same_seed(shards, cheap):
    first, again, other = (
        softshadow.evaluate(shards, cases=1, shape_only=True, seed=seed, **cheap) for seed in (0, 0, 1)
    )
    assert first.means() == again.means() != other.means()
    assert set(first.means()["result"]) == {"shape_chamfer", "f_score"}
    np.testing.assert_array_equal(first.cases[0].truth.photo, other.cases[0].truth.photo)


def test_the_settings_name_the_method_that_runs(small_rig, cheap):
    settings, far = Method(small_rig).settings, small_rig.replace(distance=1.5)
    assert (settings["method"], settings["checkpoint_sha256"]) == ("ssd", measure(shipped("ssd"))[1])
    assert Method(far).settings["method"] == "voxel"
    with pytest.raises(softshadow.InputError, match=r"another rig \(distance: 1.076 against 1.5"):
        Method(far, cheap["checkpoint"])


def test_only_the_shards_that_hold_a_case_are_read(shards, tmp_path):
    split = Split(shutil.copytree(shards, tmp_path / "shards"), "test")
    assert [sample.meta["shape"] for sample in split.distinct(9)] == ["=SUM(1)", *"bcde"]
    (tmp_path / "shards/2.tar").unlink()
    assert [sample.key for sample in split.spread(2)] == ["test_0", "test_3"]
    assert [sample.key for sample in split.distinct(3)] == ["test_0", "test_2", "test_3"]


def test_the_other_case_shows_another_shape_where_there_is_one():
    assert other_cases(["a", "a", "b", "a"]) == [2, 2, 3, 2]
    assert other_cases(["a", "a"]) == [1, 0]
    assert other_cases(["a"]) == [None]
