"""From meshes to shards, to barely trained models, to scores and a reconstruction."""

import csv
import json
from types import SimpleNamespace

import numpy as np
import pytest
import trimesh

import softshadow
from softshadow.cli.main import main
from softshadow.evaluation.baselines import other_cases
from softshadow.io.meshes import read_mesh
from softshadow.io.shards import read_samples


@pytest.fixture(scope="module")
def trained(tmp_path_factory, small_rig):
    folder = tmp_path_factory.mktemp("whole")
    (folder / "meshes").mkdir()
    for number in range(4):
        trimesh.creation.box((1, 0.2 + 0.2 * number, 0.5)).export(folder / "meshes" / f"=SUM({number}).ply")
    options = {"emitters": ("sign",), "split": (2, 1, 2), "workers": 1, "progress": False}
    softshadow.make_shards(folder / "shards", 10, meshes=folder / "meshes", rig=small_rig, **options)
    for kind in "ssd", "sdf":
        flags = {"max_steps": 2, "logger": False, "limit_val_batches": 0, "default_root_dir": folder / kind}
        words = [f"--trainer.{name}={value}" for name, value in flags.items()]
        main(["fit", "--config", f"{kind}_cpu", f"--data.shards={folder / 'shards'}", "--data.batch_size=2", *words])
    photo = next(read_samples(folder / "shards", "test")).photo
    return SimpleNamespace(
        shards=folder / "shards", ssd=folder / "ssd/last.ckpt", sdf=folder / "sdf/last.ckpt", photo=photo
    )


def test_a_barely_trained_checkpoint_gives_a_result_with_a_warning(trained, tmp_path):
    np.save(tmp_path / "photo.npy", trained.photo)
    weights = f"--checkpoint={trained.ssd}", f"--sdf-checkpoint={trained.sdf}"
    main(["reconstruct", str(tmp_path / "photo.npy"), *weights, "--size=0.15", "--steps=4", f"--out={tmp_path}"])
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["method"] == "ssd"
    assert "untrained" in [doubt["cause"] for doubt in report["warnings"]]
    mesh, points = read_mesh(tmp_path / "occluder.ply"), trimesh.load(tmp_path / "points.ply").vertices
    assert mesh.size == pytest.approx(0.15, rel=1e-4)
    assert len(points) == 4096
    np.testing.assert_allclose(points.mean(axis=0), mesh.centre, atol=0.04)


def test_weights_for_another_rig_are_refused_with_the_difference(trained, small_rig):
    with pytest.raises(softshadow.InputError, match=r"another rig \(distance: 1.076 against 1.5"):
        softshadow.reconstruct(trained.photo, small_rig.replace(distance=1.5), checkpoint=trained.ssd, method="ssd")


def test_evaluate_scores_beside_blind_guesses(trained, tmp_path, capsys):
    main(
        [
            "evaluate",
            f"--shards={trained.shards}",
            f"--checkpoint={trained.ssd}",
            "--cases=2",
            "--steps=4",
            f"--out={tmp_path}",
        ]
    )
    summary = json.loads((tmp_path / "scores.json").read_text())
    guesses = "another case's answer", "another case's truth", "a fixed ellipsoid", "a flat emitter", "a fixed glow"
    assert list(summary["scores"]) == ["result", *guesses]
    assert {"shape_chamfer", "f_score", "placed_error_mm", "emitter_psnr", "misfit"} < set(summary["scores"]["result"])
    assert f"Chamfer distance by {summary['chamfer_backend']}" in capsys.readouterr().out
    with (tmp_path / "cases.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["guess"] == "result"]
    assert np.mean([float(row["f_score"]) for row in rows]) == pytest.approx(summary["scores"]["result"]["f_score"])
    assert all("=SUM" in row["shape"] and not row["shape"].startswith("=") for row in rows)
    assert "another case&#39;s answer" in (tmp_path / "report.html").read_text()


def test_shapes_alone_are_scored_the_same_way_for_the_same_seed(trained, tmp_path):
    first, again, other = (
        softshadow.evaluate(trained.shards, checkpoint=trained.ssd, shape_only=True, steps=2, seed=seed)
        for seed in (0, 0, 1)
    )
    assert first.means() == again.means() != other.means()
    assert set(first.means()["result"]) == {"shape_chamfer", "f_score"}
    assert softshadow.save_evaluation(first, tmp_path).exists()


def test_the_other_case_shows_another_shape_where_there_is_one():
    assert other_cases(["a", "a", "b", "a"]) == [2, 2, 3, 2]
    assert other_cases(["a", "a"]) == [1, 0]
    assert other_cases(["a"]) == [None]
