"""The manual's example of a method, as a package of its own."""

import json
import re
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import softshadow
from softshadow.cli.main import main
from softshadow.geometry.mesh import NOTHING
from softshadow.inverse import methods

PAGE = (Path(__file__).parents[2] / "docs/method.md").read_text().split("## Your own method")[1]
CODE, PROJECT = (re.search(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)[1] for language in ("python", "toml"))


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """What `pip install` leaves of the package."""
    (tmp_path / "my_lab").mkdir()
    (tmp_path / "my_lab/descent.py").write_text(CODE)
    (metadata := tmp_path / "my_lab-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: my_lab\nVersion: 1\n")
    ((group, points),) = tomllib.loads(PROJECT)["project"]["entry-points"].items()
    (metadata / "entry_points.txt").write_text("\n".join([f"[{group}]", *map(" = ".join, points.items())]))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(methods, "_registered", {})
    yield
    for name in "my_lab", "my_lab.descent":
        sys.modules.pop(name, None)


@pytest.mark.slow
def test_the_command_finds_it_by_its_entry_point_and_judges_it_by_exact_shadows(installed, scene):
    assert len(CODE.splitlines()) <= 30
    np.save("photo.npy", scene.photo)
    softshadow.save_rig("rig.yaml", scene.rig)
    main(["reconstruct", "photo.npy", "--rig", "rig.yaml", "--method", "descent", "--out", "out"])
    report = json.loads(Path("out/report.json").read_text())
    assert (report["method"], report["settings"]["iterations"]) == ("descent", 100)
    fit = softshadow.simulate("out/occluder.ply", "out/emitter.npy", scene.rig, samples=11)
    assert report["misfit"] == pytest.approx(np.linalg.norm(fit - scene.photo) / np.linalg.norm(scene.photo), rel=0.01)
    np.testing.assert_allclose(report["occluder"]["centre"], scene.occluder.centre, atol=0.025)


@pytest.mark.parametrize("name", ["descent", "my_lab.descent:Descent", "registered"])
def test_evaluate_scores_it_under_any_of_its_names(installed, shards, name):
    from my_lab.descent import Descent

    softshadow.register_method("registered", Descent)
    evaluation = softshadow.evaluate(shards, name, cases=1, iterations=3)
    settings = evaluation.facts["settings"]
    assert (settings["method"], settings["iterations"], len(evaluation.cases)) == (name, 3, 1)


@pytest.mark.parametrize(
    ("method", "options", "cause"),
    [
        ("desent", {}, "must be one of .*descent"),
        ("my_lab.absent:Descent", {}, "cannot be loaded"),
        ("descent", {"draws": 2}, "--draws: for SSD, not for descent"),
        ("descent", {"iterations": "many"}, "iterations = 'many'"),
        (lambda measurement, physics: None, {}, "must return an Estimate"),
        (lambda measurement, physics: softshadow.Estimate(NOTHING, np.ones(3)), {}, "of the shape"),
    ],
)
def test_a_method_that_cannot_work_is_refused(installed, scene, method, options, cause):
    with pytest.raises(softshadow.InputError, match=cause):
        softshadow.reconstruct(scene.photo, scene.rig, method=method, **options)
