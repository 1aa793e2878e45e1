import csv
import json
import shutil
from dataclasses import replace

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
    settings, far = Method(small_rig).settings, small_rig.replace(wall={"x": (0.6, 0.7)})
    assert (settings["method"], settings["checkpoint_sha256"]) == ("ssd", measure(shipped("ssd"))[1])
    assert Method(far).settings["method"] == "solid"
    with pytest.raises(softshadow.InputError, match="cannot serve this rig: along x"):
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


def test_faults_reach_the_photo_and_the_record(shards):
    def seen(**options):
        evaluation = softshadow.evaluate(shards, lambda *_: None, compare=False, cases=1, **options)
        return evaluation.cases[0].truth.photo, evaluation.summary()["settings"]

    (clean, _), (faulty, settings) = seen(snr=None), seen(faults=True)
    assert (settings["snr"], settings["sbr"], settings["faults"]) == (40, 20, True)
    assert 0.03 < np.linalg.norm(faulty - clean) / np.linalg.norm(clean) < 0.2
    # With no noise or background, crosstalk leaves the sum of the channels, and vignetting darkens its corners.
    left = seen(faults=True, snr=None, sbr=None)[0]
    assert left[0, 0].sum() / clean[0, 0].sum() == pytest.approx(0.92, abs=0.02)


def test_shards_with_no_outline_go_without_that_score(shards, monkeypatch):
    def names():
        return set(softshadow.evaluate(shards, lambda *_: None, compare=False, cases=1).means()["result"])

    with_outline, spread = names(), Split.spread
    monkeypatch.setattr(Split, "spread", lambda *given: [replace(one, outline=None) for one in spread(*given)])
    assert with_outline - names() == {"outline_iou"}
    assert "aligned_psnr" in names()


def test_few_shapes_are_warned_of(shards, capsys, monkeypatch):
    evaluation = softshadow.evaluate(shards, lambda *_: None, compare=False, shape_only=True)
    assert "rest on only 5 shapes" in capsys.readouterr().err
    monkeypatch.setattr("softshadow.evaluation.scoring.ENOUGH_SHAPES", 5)
    assert not any("rest on" in caveat for caveat in evaluation.caveats)


def test_the_command_resumes_and_spares_a_users_files(shards, cheap, photos, undrawn, tmp_path, capsys):
    words = ["evaluate", f"--shards={shards}", f"--out={tmp_path}", "--shape-only"]
    words += [f"--{name}={value}" for name, value in cheap.items()]
    (tmp_path / "cases.csv").write_text("mine")
    with pytest.raises(SystemExit):
        main([*words, "--cases=1"])
    assert "--force" in capsys.readouterr().err
    assert (photos, (tmp_path / "cases.csv").read_text()) == ([], "mine")
    main([*words, "--cases=1", "--force"])
    main([*words, "--cases=2"])
    assert (len(photos), json.loads((tmp_path / "scores.json").read_text())["cases"]) == (2, 2)


@pytest.mark.slow
def test_workers_give_the_same_scores(shards, cheap, photos):
    apart = softshadow.evaluate(shards, cases=1, shape_only=True, workers=2, **cheap)
    assert not photos
    here = softshadow.evaluate(shards, cases=1, shape_only=True, **cheap)
    assert apart.means()["result"] == pytest.approx(here.means()["result"], rel=0.02)


def test_a_scene_with_its_own_rig_is_answered_and_scored_in_it(shards, small_rig, monkeypatch, tmp_path):
    spread, rigs = Split.spread, []
    wide = small_rig.replace(occluder_region={"x": (0, 0.76)})
    own = {"shape": "a", "category": "box", "rig": wide.to_dict()}
    monkeypatch.setattr(Split, "spread", lambda *given: [replace(one, meta=own) for one in spread(*given)])
    (case,) = softshadow.evaluate(shards, lambda _, rig: rigs.append(rig), compare=False, cases=1).cases
    assert rigs == [wide]
    assert np.ptp(case.answer.points[:, 2]) == pytest.approx(2 * 0.185, rel=0.02)
    with pytest.raises(softshadow.InputError, match="an export has one"):
        softshadow.export_cases(shards, tmp_path)
