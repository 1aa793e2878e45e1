"""Scoring a method that is not ours, by files and as a function."""

import csv
import json
import shutil

import numpy as np
import pytest
import torch
import trimesh

import softshadow
from softshadow.cli.main import main
from softshadow.evaluation import baselines
from softshadow.inverse.estimate import Estimate
from softshadow.io.meshes import write_mesh
from softshadow.io.shards import read_samples


def flags(options):
    return [f"--{name}={value}" for name, value in options.items()]


def blob(photo, rig):
    return baselines.ellipsoid(rig, 0.1), baselines.glow_emitter(rig.emitter.pixels)


def answered(folder, rig, keys):
    for key in keys:
        occluder, emitter = blob(None, rig)
        write_mesh(folder / key / "occluder.ply", occluder)
        np.save(folder / key / "emitter.npy", emitter)
    return folder


@pytest.mark.slow
def test_reconstructing_an_export_scores_as_evaluate_does(shards, cheap, undrawn, tmp_path):
    cases, answers, evaluate = tmp_path / "cases", tmp_path / "answers", ["evaluate", f"--shards={shards}", "--cases=2"]
    main([*evaluate, "--faults", f"--export={cases}", *flags(cheap)])
    assert sorted(path.name for path in cases.glob("[!.]*")) == ["rig.yaml", "test_0.npy", "test_3.npy"]
    main(["reconstruct", *map(str, cases.glob("*.npy")), f"--rig={cases}/rig.yaml", f"--out={answers}", *flags(cheap)])
    main([*evaluate, "--faults", f"--answers={answers}", f"--out={tmp_path}/theirs", *flags(cheap)])
    main([*evaluate, "--faults", f"--out={tmp_path}/ours", f"--cache={tmp_path}/theirs/cache", *flags(cheap)])
    assert (tmp_path / "theirs/cases.csv").read_text() == (tmp_path / "ours/cases.csv").read_text()
    differences = json.loads((tmp_path / "theirs/scores.json").read_text())["reference"]["differences"]
    assert set(differences.values()) == {0} and {"outline_iou", "aligned_psnr", "misfit"} < set(differences)


@pytest.mark.slow
def test_a_function_scores_as_its_files_do_and_is_paired_with_ours(shards, small_rig, cheap, tmp_path):
    called = softshadow.evaluate(shards, blob, cases=2, **cheap)
    read = softshadow.evaluate(
        shards, answers=answered(tmp_path, small_rig, ["test_0", "test_3"]), cases=2, compare=False
    )
    assert called.means() == read.means() and not called.failures
    assert called.means()["result"]["emitter_psnr"] == called.means()["a fixed glow"]["emitter_psnr"]
    gaps = [
        theirs.scores["result"]["f_score"] - ours.scores["result"]["f_score"]
        for theirs, ours in zip(called.cases, called.reference.cases, strict=True)
    ]
    paired = called.summary()["reference"]
    assert paired["differences"]["f_score"] == pytest.approx(np.mean(gaps))
    assert paired["standard_errors_of_differences"]["f_score"] == pytest.approx(np.ptp(gaps) / 2)
    softshadow.save_evaluation(called, tmp_path / "scores")
    assert "result − softshadow" in (tmp_path / "scores/report.html").read_text()
    assert (tmp_path / "scores/comparison.png").exists()


def test_bad_answers_are_named_and_counted(shards, small_rig, undrawn, tmp_path, capsys):
    answers = answered(tmp_path / "answers", small_rig, [f"test_{number}" for number in range(6)])
    shutil.rmtree(answers / "test_1")
    (answers / "test_2/occluder.ply").write_text("ply\nformat")
    np.save(answers / "test_3/emitter.npy", np.ones((3, 3, 3)))
    np.save(answers / "test_4/emitter.npy", np.full((8, 8, 3), np.nan))
    write_mesh(answers / "test_5/occluder.ply", baselines.ellipsoid(small_rig, 185))
    (answers / "test_0/report.json").write_text('{"misfit": 0}')
    main(["evaluate", f"--shards={shards}", f"--answers={answers}", "--no-compare", f"--out={tmp_path}/out"])

    summary, said = json.loads((tmp_path / "out/scores.json").read_text()), capsys.readouterr().err
    causes = "occluder.ply", "occluder.ply", "has 3 × 3 pixels", "not finite", "not millimetres"
    assert summary["cases"] == 6 and "5 of 6 answers failed" in said
    for (key, cause), expected in zip(summary["failures"].items(), causes, strict=True):
        assert expected in cause and f"Failed: {key}: {answers / key}" in said
    with (tmp_path / "out/cases.csv").open() as file:
        rows = {(row["key"], row["guess"]): row for row in csv.DictReader(file)}
    assert rows["test_3", "result"]["f_score"] == rows["test_3", "a fixed ellipsoid"]["f_score"]
    assert rows["test_3", "result"]["emitter_psnr"] == rows["test_3", "a flat emitter"]["emitter_psnr"]
    assert float(rows["test_0", "result"]["misfit"]) > 0.05


def test_whatever_a_function_does_wrong_is_one_failure(shards, small_rig):
    occluder, emitter = blob(None, small_rig)
    replies = iter(
        [
            lambda: (trimesh.Trimesh(occluder.vertices, occluder.faces), torch.tensor(emitter, requires_grad=True)),
            lambda: 1 / 0,
            lambda: occluder,
            lambda: (occluder.vertices, emitter),
            lambda: (softshadow.Mesh(occluder.vertices[:3], occluder.faces), emitter),
            lambda: (occluder, None),
        ]
    )
    failures = softshadow.evaluate(shards, lambda photo, rig: next(replies)(), compare=False).failures
    causes = "ZeroDivisionError", "returned Mesh", "is no surface", "is no surface", "emitter: must be"
    assert list(failures) == [f"test_{number}" for number in range(1, 6)]
    assert all(expected in cause for expected, cause in zip(causes, failures.values(), strict=True))


def test_an_export_has_the_noise_and_replaces_only_an_earlier_one(shards, tmp_path):
    (tmp_path / "mine.npy").write_text("mine")
    softshadow.export_cases(shards, tmp_path, cases=3)
    (path,) = softshadow.export_cases(shards, tmp_path, cases=1, snr=20)
    assert sorted(path.name for path in tmp_path.glob("*.npy")) == ["mine.npy", "test_0.npy"]
    clean = next(read_samples(shards, "test")).photo
    assert np.linalg.norm(np.load(path) - clean) / np.linalg.norm(clean) == pytest.approx(0.1, rel=0.1)
    (tmp_path / "rig.yaml").write_text("my rig")
    with pytest.raises(softshadow.InputError, match="--force"):
        softshadow.export_cases(shards, tmp_path)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "give --out"),
        ("--export=cases --out=out", "--out: is for scoring"),
        ("--answers=absent --out=out --no-compare", "absent: no such folder"),
        ("--answers=. --out=out --no-compare --quick", "quick: is for softshadow's method"),
        ("--out=out --no-compare", "--no-compare is for --answers"),
        ("--out=out --workers=0", "workers = 0"),
    ],
)
def test_flags_that_clash_are_refused(shards, words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit):
        main(["evaluate", f"--shards={shards}", *words.split()])
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_method_of_a_measurement_runs_as_in_reconstruct_and_is_never_cached(shards, tmp_path):
    calls = []

    def mine(measurement, physics):
        calls.append(measurement)
        return Estimate(*blob(None, measurement.rig))

    for _ in range(2):
        evaluation = softshadow.evaluate(shards, mine, cases=1, cache=tmp_path)
    assert (len(calls), evaluation.failures, evaluation.summary()["settings"]["method"]) == (2, {}, "mine")
