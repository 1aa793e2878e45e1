import csv
import hashlib
import json
from dataclasses import replace

import numpy as np
import pytest
import trimesh

import softshadow
from softshadow.cli.main import main
from softshadow.evaluation import baselines
from softshadow.evaluation.benchmark import digest, table
from softshadow.evaluation.benchmark.pictures import own_picture
from softshadow.evaluation.benchmark.shapes import FAMILIES, own_shape
from softshadow.evaluation.benchmark.tracks import TRACKS, VERSION, make_case, set_scene
from softshadow.evaluation.splits import Split
from softshadow.factory.plan import split_shapes
from softshadow.factory.shapes import CATEGORIES
from softshadow.factory.sources import find_models
from softshadow.inverse import methods
from softshadow.inverse.estimate import Estimate
from softshadow.inverse.methods.base import Method

# Others cite a version's table. Never change a line of this: add one, for a new version.
FROZEN = {1: "26e77bacba77cb3957ec4d710d444088122bbf09da731c776387ed5676559c3b"}


class Blob(Method):
    several_photos = True

    def __call__(self, measurement, physics):
        rig, colours = measurement.rig, measurement.photos.mean((1, 2), keepdim=True).numpy()
        return Estimate(baselines.ellipsoid(rig, 0.1), baselines.glow_emitter(rig.emitter.pixels) * colours)


@pytest.fixture
def small(monkeypatch):
    """The tracks, with few pixels."""
    for name, track in TRACKS.items():
        rig = track.rig.replace(emitter={"pixels": (8, 8)}, wall={"pixels": (32, 32)})
        monkeypatch.setitem(TRACKS, name, replace(track, rig=rig))


@pytest.mark.slow
def test_every_scene_is_as_it_was_frozen():
    content = json.dumps(json.loads(digest.PATH.read_bytes())).encode()
    assert hashlib.sha256(content).hexdigest() == FROZEN[VERSION]
    scenes = {
        (name, case.key): digest.differing(name, case.key, digest.scene_digest(case))
        for name, track in TRACKS.items()
        for _, case in (set_scene(track, number, own_shape, own_picture) for number in track.numbers)
    }
    assert len(scenes) == len(json.loads(content))
    assert {scene: parts for scene, parts in scenes.items() if parts} == {}


@pytest.mark.slow
def test_each_tracks_first_photo_is_as_it_was_frozen(tmp_path):
    for folder in softshadow.make_benchmark(tmp_path, cases=1).values():
        assert "differing" not in Split(folder, "test").manifest.recipe["benchmark"]


def test_the_digest_allows_for_rounding_and_for_nothing_else():
    track = TRACKS["faults"]
    case = make_case(track, 0, own_shape, own_picture)

    def differing(track=track, **changes):
        return digest.differing("faults", case.key, digest.case_digest(track, replace(case, **changes)))

    assert differing(photo=case.photo * np.float32(1 + 1e-5), points=case.points + 1e-6) == []
    assert differing(emitter=case.emitter[:, ::-1]) == differing(emitter=case.emitter[..., ::-1]) == ["emitter"]
    assert "photo" in differing(photo=case.photo[::-1].copy())
    assert differing(outline=np.roll(case.outline, 4, axis=0)) == ["outline"]
    assert differing(points=case.points + 0.002) == ["points"]
    assert differing(replace(track, condition=replace(track.condition, snr=39))) == ["added"]


def test_its_families_are_not_the_factorys_and_their_points_are_outside():
    assert not {family.__name__ for family in FAMILIES} & set(CATEGORIES)
    stairs = own_shape(2)
    x, y, z = ((stairs.points - stairs.mesh.bounds[0]) / np.ptp(stairs.mesh.vertices, axis=0)).T
    # The faces where its steps meet would lie under the slope.
    assert not np.any((z > 1e-6) & (z < x - 1e-6) & (x < 1 - 1e-6) & (np.abs(y - 0.5) < 0.49))


@pytest.mark.slow
def test_several_photos_go_out_as_a_folder_and_score_the_same(small, undrawn, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(methods._registered, "blob", Blob)
    monkeypatch.chdir(tmp_path)
    main(["benchmark", "--out", "b", "--tracks", "several,clean", "--cases", "1"])
    assert "not those of the frozen benchmark" in capsys.readouterr().err
    photos, (alone,) = softshadow.export_cases("b/several", "cases"), softshadow.export_cases("b/clean", "alone")
    assert [path.as_posix() for path in photos] == [f"cases/scene_000/{number}.npy" for number in range(4)]
    np.testing.assert_array_equal(np.load(photos[0]), np.load(alone))

    words = "--same-occluder --method blob --rig cases/rig.yaml --out answers/scene_000"
    main(["reconstruct", *map(str, photos), *words.split()])
    read, run = (
        softshadow.evaluate("b/several", answers="answers", compare=False),
        softshadow.evaluate("b/several", "blob"),
    )
    assert read.means() == run.means() and run.cases[0].answer.emitter.shape == (4, 8, 8, 3)
    assert any("differ from the frozen" in caveat for caveat in run.caveats)
    short = softshadow.evaluate(
        "b/several", lambda _, rig: (baselines.ellipsoid(rig), [np.ones((8, 8, 3))]), compare=False
    )
    assert "1 emitters for 4 photos" in short.failures["scene_000"]


def test_the_table_has_each_block_and_resumes(small, cheap, photos, tmp_path, monkeypatch):
    monkeypatch.setattr("softshadow.report.benchmark.comparison_figure", lambda _: None)
    monkeypatch.setattr("softshadow.report.benchmark.write_figure", lambda path, _: path.touch())
    for seed, (name, options) in enumerate(table.METHODS.items()):
        assert table.Method(TRACKS["clean"].rig, **options).settings.items() >= options.items()
        monkeypatch.setitem(table.METHODS, name, cheap | {"seed": seed})
    for _ in range(2):
        main(["benchmark", f"--out={tmp_path}", "--tracks=faults", "--cases=1", "--table"])
    assert len(photos) == 2
    _, _, blind, *rows = (line.strip("| ").split(" | ") for line in (tmp_path / "table.md").read_text().splitlines())
    assert [row[0] for row in (blind, *rows)] == ["faults (1)", "the paper's pipeline", "softshadow"]
    with (tmp_path / "cases.csv").open() as file:
        cases = list(csv.DictReader(file))
    best = max(float(case["emitter_psnr"]) for case in cases if case["emitter_psnr"] and case["guess"] != "result")
    assert blind[5] == f"{best:.1f}"


@pytest.mark.slow
def test_a_users_meshes_give_the_same_tracks_from_their_test_split(small, tmp_path, capsys):
    for number in range(20):
        (path := tmp_path / f"ShapeNet/03001627/{number:032x}/models/model_normalized.obj").parent.mkdir(parents=True)
        trimesh.creation.box((1, 3 + number, 1)).export(path)
    *_, last, broken = split_shapes(find_models([tmp_path / "ShapeNet"]), {}, (80, 10, 10), ())["test"]
    (tmp_path / "ShapeNet" / broken.name / "models/model_normalized.obj").write_text("v 0 0 0\n")
    main(["benchmark", f"--out={tmp_path}/b", f"--meshes={tmp_path}/ShapeNet", "--tracks=faults", "--cases=1"])
    assert f"Skipped {broken.name}" in capsys.readouterr().err

    evaluation = softshadow.evaluate(tmp_path / "b/faults", Blob)
    truth = evaluation.cases[0].truth
    assert (truth.meta["shape"], truth.meta["category"]) == (last.name, "chair")
    assert np.ptp(truth.points, axis=0).argmax() == 2
    assert evaluation.summary()["settings"]["faults"] and evaluation.summary()["benchmark"]["meshes"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--tracks=noisy", "no track is named 'noisy'"),
        ("--cases=0", "from 1 to 1000"),
        ("--workers=2", "is for --table"),
        ("--meshes=absent", "no such folder"),
        ("--tracks=clean,faults", "faults/manifest.json: was not written by"),
    ],
)
def test_bad_input_is_refused_before_any_work(words, message, tmp_path, capsys):
    if "faults" in words:
        (tmp_path / "faults").mkdir()
        (tmp_path / "faults/manifest.json").write_text("{}")
    with pytest.raises(SystemExit):
        main(["benchmark", f"--out={tmp_path}", *words.split()])
    assert message in capsys.readouterr().err
    assert not (tmp_path / "clean").exists()
