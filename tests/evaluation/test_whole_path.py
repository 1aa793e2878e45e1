"""From shards, to a barely trained model, to a reconstruction and scores."""

import json

import numpy as np
import pytest
import trimesh

import softshadow
from softshadow.cli.main import main
from softshadow.io.meshes import read_mesh
from softshadow.io.shards import read_samples

pytestmark = pytest.mark.slow


def test_a_barely_trained_checkpoint_gives_a_result_with_a_warning(shards, cheap, tmp_path):
    flags = {"max_steps": 1, "logger": False, "limit_val_batches": 0, "default_root_dir": tmp_path}
    words = [f"--trainer.{name}={value}" for name, value in flags.items()]
    main(["fit", "--config", "ssd_shipped", f"--data.shards={shards}", "--data.batch_size=2", *words])
    options = cheap | {"checkpoint": tmp_path / "last.ckpt"}

    np.save(tmp_path / "photo.npy", next(read_samples(shards, "test")).photo)
    words = [f"--{name}={value}" for name, value in options.items()]
    main(["reconstruct", str(tmp_path / "photo.npy"), *words, f"--out={tmp_path}"])
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["method"] == "ssd"
    assert "untrained" in [doubt["cause"] for doubt in report["warnings"]]
    mesh, points = read_mesh(tmp_path / "occluder.ply"), trimesh.load(tmp_path / "points.ply").vertices
    np.testing.assert_allclose(points.mean(axis=0), mesh.centre, atol=0.04)

    evaluation = softshadow.evaluate(shards, shape_only=True, cases=1, **options)
    assert evaluation.summary()["settings"]["checkpoint"] == str(options["checkpoint"])
    assert softshadow.save_evaluation(evaluation, tmp_path / "scores").exists()
