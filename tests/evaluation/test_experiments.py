import csv
import sys

import numpy as np
import pytest

from softshadow import InputError, save_rig
from softshadow.cli.main import main
from softshadow.evaluation import scenes
from softshadow.evaluation.cases import Cases, Condition
from softshadow.evaluation.memory import Memory
from softshadow.evaluation.method import Method
from softshadow.factory.primitives import box
from softshadow.io.meshes import read_mesh, write_mesh
from softshadow.report import experiments
from softshadow.report.experiments import run_experiments
from softshadow.runtime.progress import Progress

pytestmark = pytest.mark.slow


def rows(path, guess="result"):
    with path.open() as file:
        return [row for row in csv.DictReader(file) if row["guess"] == guess]


@pytest.fixture
def capture(shards, small_rig, tmp_path):
    folder, scene = tmp_path / "<real>", scenes.procedural_scene(small_rig, 0, Memory())
    save_rig(folder / "rig.yaml", small_rig)
    write_mesh(folder / "occluder.stl", box(small_rig.occluder_region.centre, 0.1))
    np.save(folder / "photo.npy", scene.photo)
    np.save(folder / "emitter.npy", scene.emitter)
    return folder


def test_a_sweep_writes_its_files_and_what_is_skipped_is_said(shards, cheap, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "bpy", None)
    monkeypatch.setattr("softshadow.evaluation.experiments._SNRS", (50, 10))
    flags = [f"--{name}={value}" for name, value in cheap.items()]
    main(
        [
            "experiments",
            f"--out={tmp_path}",
            f"--shards={shards}",
            "--only=snr,real-snr,reflecting",
            "--cases=2",
            *flags,
        ]
    )
    said, page = capsys.readouterr().err, (tmp_path / "index.html").read_text()
    assert "Skipped real-snr: it needs a real photograph" in said
    assert "Skipped reflecting: this needs bpy" in said
    assert (page.count("data:image/png;base64,iVBOR"), page.count("Skipped")) == (2, 2)
    misfits = np.reshape([float(row["misfit"]) for row in rows(tmp_path / "snr/cases.csv")], (2, 2))
    (change,), gains = rows(tmp_path / "snr/means.csv", "change from 50 dB"), misfits[1] - misfits[0]
    assert gains.min() > 0
    assert (float(change["misfit"]), float(change["misfit_se"])) == pytest.approx((gains.mean(), np.ptp(gains) / 2))
    assert [row["row"] for row in rows(tmp_path / "snr/means.csv", "a fixed glow")] == ["50 dB", "10 dB"]


def test_a_run_extends_and_shares_its_reconstructions(shards, cheap, photos, undrawn, tmp_path, monkeypatch):
    monkeypatch.setattr("softshadow.evaluation.experiments._SBRS", (10,))
    run_experiments(tmp_path, only=["sbr"], shards=shards, cases=1, **cheap)
    assert len(photos) == 2
    page = run_experiments(tmp_path, only=["unseen"], shards=shards, cases=2, **cheap).read_text()
    assert len(photos) == 3
    assert 'id="sbr"' in page and 'id="unseen"' in page
    groups = ["all shapes", "held-out categories", "other categories", "$x_$ (held out)", "box"]
    assert [row["row"] for row in rows(tmp_path / "unseen/means.csv")] == groups
    cases = rows(tmp_path / "unseen/cases.csv")
    assert [(row["shape"], row["held_out"]) for row in cases] == [("'=SUM(1)", "0"), ("b", "1")]
    assert cases[0]["shape_chamfer"] == rows(tmp_path / "sbr/cases.csv")[0]["shape_chamfer"]


def test_an_answer_is_kept_by_the_weights_content_and_remade_if_damaged(untrained, cheap, small_rig, photos, tmp_path):
    cases = Cases(small_rig, [scenes.procedural_scene(small_rig, 0, Memory())], Condition())

    def count(**changes):
        Method(small_rig, **cheap | changes).evaluate(cases, Memory(tmp_path), Progress(False), "")
        return len(photos)

    assert (count(), count(checkpoint=untrained(0, "copy.ckpt"))) == (1, 1)
    assert (count(checkpoint=untrained(1, "copy.ckpt")), count(seed=1)) == (2, 3)
    for entry in tmp_path.rglob("*.answer.npz"):
        entry.write_bytes(entry.read_bytes()[:100])
    assert count() == 4


def test_a_capture_is_not_its_own_blind_guess(capture, cheap, photos, undrawn, tmp_path, monkeypatch):
    monkeypatch.setattr("softshadow.evaluation.experiments._SNRS", (50, 20))
    page = run_experiments(tmp_path, only=["real-snr"], capture=capture, cases=2, **cheap).read_text()
    taken, first, second = photos
    np.testing.assert_array_equal(taken, np.load(capture / "photo.npy"))
    assert np.mean((first - second) ** 2) / np.mean(taken**2) == pytest.approx(2 / 100, rel=0.1)
    assert not rows(tmp_path / "real-snr/cases.csv", "another case's truth")
    assert "The photograph &lt;real&gt; is reconstructed by SSD" in page


def test_each_row_gets_its_own_options(capture, small_rig, untrained, cheap, tmp_path, monkeypatch):
    planned, references = {}, {}

    def note(study, name, experiment):
        planned[name] = {row.label: row.method.settings for row in experiment.rows}
        references.update({row.label: row.reference for row in experiment.rows})
        raise InterruptedError

    monkeypatch.setattr(experiments.Study, "run", note)
    save_rig(capture / "rig.yaml", small_rig.replace(distance=1.5))
    options = cheap | {
        "refine": "paper",
        "weight": 2,
        "grid": (4, 1, 4),
        "variants": {"bare": untrained(1, "bare.ckpt"), "barer": untrained(2, "barer.ckpt")},
    }
    options["sdf_checkpoint"] = untrained(0, "sdf.ckpt", "sdf")
    for name in "additions", "algorithms", "real-sbr":
        with pytest.raises(InterruptedError):
            run_experiments(tmp_path, only=[name], capture=capture, **options)
    added = planned["additions"]
    assert (added["default"]["weight"], added["no refinement"]["weight"]) == (2, None)
    assert (added["default"]["mesher"], added["Poisson mesh"]["mesher"]) == ("sdf", "poisson")
    assert added["bare"]["checkpoint_sha256"] != added["default"]["checkpoint_sha256"]
    assert (references["bare"], references["barer"]) == ("default", "bare")
    second = planned["algorithms"]["Algorithm 2, 10 dB SBR"]
    assert (second["algorithm"], second["grid"], second["weight"]) == ("paper-2", [4, 1, 4], None)
    assert planned["real-sbr"]["as taken"]["method"] == "ssd"


def test_a_smaller_light_casts_a_harder_shadow_of_the_same_occluder(small_rig):
    soft, hard = (scenes.procedural_scene(small_rig, 2, Memory(), width) for width in (1, 1 / 8))
    np.testing.assert_array_equal(soft.points, hard.points)
    assert hard.emitter.any(axis=-1).sum() == 1
    assert hard.photo.min() == 0 < soft.photo.min()


def test_reflecting_objects_change_their_depths_and_not_their_look(small_rig, monkeypatch):
    centres = []

    def render(occluder, emitter, rig, objects, **_):
        centres.append(np.array([read_mesh(path).centre for path in objects]))
        return np.ones((*rig.wall.pixels, 3), dtype=np.float32)

    monkeypatch.setattr(scenes, "simulate", render)
    flat, deep = (scenes.reflecting_scene(small_rig, 0, Memory(), spread, 1) for spread in (0, 0.4))
    np.testing.assert_allclose([np.sort(each[:, 1]) for each in centres], [(0, 0, 0), (-0.4, -0.2, 0)], atol=1e-6)
    assert np.abs(flat.emitter - deep.emitter).mean() < 0.05 * flat.emitter.mean()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"only": ["noise"]}, "no experiment is named 'noise'"),
        ({"cases": 0}, "at least 1"),
        ({"held_out": ["chiar"]}, "no scene has the category 'chiar'"),
        ({"capture": "absent"}, "absent/rig.yaml"),
        ({"capture_checkpoint": "a.ckpt"}, "needs --capture"),
        ({"method": "voxel"}, "--only voxel"),
        ({"only": ["snr", "additions"], "variants": {"bare": "absent.ckpt"}}, "absent.ckpt"),
    ],
)
def test_bad_input_stops_a_run_before_it_writes(untrained, cheap, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run_experiments(tmp_path / "out", sdf_checkpoint=untrained(0, "sdf.ckpt", "sdf"), **cheap | options)
    assert not (tmp_path / "out").exists()
