import json
import re
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
import tifffile
import torch
from PIL import Image

import softshadow
from softshadow.cli.main import COMMANDS, main
from softshadow.geometry.mesh import NOTHING
from softshadow.inverse.estimate import Estimate
from softshadow.io.meshes import read_mesh, write_mesh
from softshadow.metrics import emitter_psnr
from softshadow.physics.sensor import add_mottle
from softshadow.rig import DEFAULT_RIG


def fails(words, capsys):
    with pytest.raises(SystemExit) as stop:
        main(words.split())
    assert stop.value.code == 1
    return capsys.readouterr().err


def test_help_names_every_command_and_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "softshadow", "--help"]
    run = subprocess.run(command, check=True, capture_output=True, text=True)
    assert all(name in run.stdout for name in COMMANDS)
    assert not {"numpy", "torch"} & set(run.stderr.split())


def test_every_public_name_loads():
    assert all(getattr(softshadow, name).__name__ == name for name in softshadow.__all__)
    assert [name for name in dir(softshadow) if not name.startswith("_")] == sorted(softshadow.__all__)


def test_reconstruct_writes_the_promised_files(files, scene, capsys):
    main(["reconstruct", "photo.npy", "--rig", "rig.yaml", "--occluder", "gate.ply", "--out", "out"])
    names = {path.name for path in (files / "out").glob("[!.]*")}
    assert names == {"emitter.npy", "emitter.png", "occluder.ply", "report.json", "report.html"}
    assert emitter_psnr(np.load("out/emitter.npy"), scene.emitter) > 25
    np.testing.assert_allclose(read_mesh("out/occluder.ply").bounds, scene.occluder.bounds, atol=1e-6)
    report = json.loads((files / "out/report.json").read_text())
    assert report["misfit"] < 0.005 < report["misfit_without_occluder"]
    assert softshadow.Rig.from_dict(report["rig"]) == scene.rig
    assert "out/report.html" in capsys.readouterr().out


def test_a_batch_survives_a_bad_photo_and_equal_stems_and_names_stay_text(files, scene, capsys):
    (files / "again").mkdir()
    np.save("again/photo.npy", scene.photo[:, ::-1])
    np.save("<b>.npy", scene.photo)
    photos = "photo.npy absent.npy again/photo.npy <b>.npy"
    error = fails(f"reconstruct {photos} --rig rig.yaml --occluder gate.ply --out out", capsys)
    assert "absent.npy: no such file" in error
    assert "mirrored" in error
    assert {path.name for path in (files / "out").iterdir()} == {"photo", "photo-2", "<b>"}
    page = (files / "out/<b>/report.html").read_text()
    assert "&lt;b&gt;.npy" in page
    assert "<b>.npy" not in page


def test_clipped_exposures_with_a_border_and_a_dark_frame_give_one_result(files, scene):
    rng = np.random.default_rng(0)
    dark = rng.uniform(500, 3000, (112, 128, 3))
    light = np.pad(scene.photo.repeat(2, 0).repeat(2, 1), ((6, 10), (20, 12), (0, 0))) * 68_000 / scene.photo.max()
    shots = [(light + dark + rng.normal(0, 50, dark.shape)).clip(0, 65_535) for _ in range(2)]
    for name, counts in zip(("a.tif", "b.tif", "dark.tif"), (*shots, dark), strict=True):
        tifffile.imwrite(name, counts.astype(np.uint16))
    options = "--average --dark dark.tif --corners 20 6 116 6 116 102 20 102 --rig rig.yaml --occluder gate.ply"
    main(["reconstruct", "a.tif", "b.tif", "--out", "out", *options.split()])
    assert emitter_psnr(np.load("out/emitter.npy"), scene.emitter) > 25
    report = json.loads((files / "out/report.json").read_text())
    full = (np.max(shots, axis=0) == 65_535)[6:102, 20:116].reshape(48, 2, 48, 6).any(axis=(1, 3))
    assert report["clipped_pixels"] == full.sum() > 50
    assert (report["settings"]["dark"], report["warnings"]) == ("dark.tif", [])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("reconstruct photo.npy --method voxel --out out", "photo.npy: has 48 × 48 pixels"),
        ("reconstruct photo.npy --rig photo.npy --method voxel --out out", "photo.npy: "),
        ("reconstruct photo.npy --rig rig.yaml --occluder rig.yaml --out out", "rig.yaml: is not named as a mesh"),
        ("reconstruct photo.npy --rig rig.yaml --out gate.ply/out", "gate.ply: is a file"),
        ("reconstruct photo.npy --rig rig.yaml --method voxel --dark absent.png --out out", "absent.png: no such file"),
        ("evaluate --shards absent --out out", "absent/manifest.json: no such file"),
        ("calibrate photo.npy --occluder gate.ply --emitter emitter.npy --out photo.npy", "must be a .yaml"),
        ("rig", "rig.yaml: exists already"),
        ("rig rig.yaml --faults", "--faults: is for --rehearse"),
        ("rig rig.yaml --rehearse -1", "must be from 1"),
        ("reconstruct photo.npy --rig rig.yaml --method voxel --truth absent.ply --out out", "absent.ply: no such"),
        ("rig rig.yaml --out rig.yaml", "must be a .png"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(files, words, message, capsys):
    before = {path: path.read_bytes() for path in files.iterdir()}
    error = fails(words, capsys)
    assert message in error
    assert error.count("\n") == 1
    assert {path: path.read_bytes() for path in files.iterdir()} == before


def test_rig_writes_a_file_to_start_from_then_checks_and_draws_it(files, capsys):
    for _ in range(2):
        main(["rig", "--out", "new.yaml"])
    assert softshadow.load_rig("new.yaml") == DEFAULT_RIG
    softshadow.save_rig("new.yaml", DEFAULT_RIG.replace(occluder_region={"z": (0.09, 0.8)}))
    main(["rig", "new.yaml"])
    assert "Its top lies up to 305 mm outside" in capsys.readouterr().out
    assert (np.asarray(Image.open("new.png").convert("RGB")) == (214, 39, 40)).all(axis=-1).mean() > 0.01


def test_a_tiny_overhang_is_not_called_none(files, capsys):
    top = 0.3385 + (0.95 - 0.3385) * 0.275 / 1.076
    softshadow.save_rig("new.yaml", DEFAULT_RIG.replace(occluder_region={"z": (0.09, top + 0.0002)}))
    main(["rig", "new.yaml"])
    assert "Its top lies less than 1 mm outside" in capsys.readouterr().out


@pytest.mark.slow
def test_simulate_honours_the_rig_that_calibrate_writes(files, scene):
    true = scene.rig.replace(wall={"vignetting": 0.3, "colour_mix": [[0.8, 0.2, 0], [0, 1, 0], [0, 0.3, 0.7]]})
    photo = softshadow.simulate(scene.occluder, scene.emitter, true, samples=17)
    np.savez("shots.npz", wall=photo[::-1], other=photo)
    known = ["--occluder", "gate.ply", "--emitter", "emitter.npy"]
    main(
        [
            "calibrate",
            "shots.npz",
            "--key",
            "wall",
            "--bottom-row-first",
            "--rig",
            "rig.yaml",
            *known,
            "--out",
            "fitted.yaml",
        ]
    )
    main(["simulate", "--rig", "fitted.yaml", *known, "--out", "again.npy"])
    assert np.linalg.norm(np.load("again.npy") - photo) < 0.02 * np.linalg.norm(photo)


def test_rig_suggests_a_region_that_it_can_see_and_leaves_the_file_alone(files, scene, capsys):
    text = (files / "rig.yaml").read_text().partition("occluder_region:")[0]
    (files / "bare.yaml").write_text(text)
    assert "softshadow rig FILE" in fails("simulate --rig bare.yaml --emitter emitter.npy --out new.npy", capsys)
    main(["rig", "bare.yaml"])
    assert (files / "bare.yaml").read_text() == text
    (files / "bare.yaml").write_text(text + capsys.readouterr().out.split("\n\n")[1])
    plan = softshadow.plan_rig("bare.yaml")
    assert not plan.is_suggested and plan.unseen == 0
    region = plan.rig.occluder_region
    corners = np.array([region.low, region.high])
    corners[:, 1] = region.centre[1]
    np.testing.assert_allclose(plan.rig.shadow_of(corners).T, [scene.rig.wall.x, scene.rig.wall.z], atol=0.002)


def test_the_advice_on_a_rig_mends_what_it_names(tmp_path):
    cramped = DEFAULT_RIG.replace(occluder_region={"z": (0.09, 0.8)}, wall={"pixels": (16, 16), "x": (0.218, 0.6)})
    notes = " ".join(softshadow.plan_rig(cramped, tmp_path / "plan.png").notes)
    assert "holds only 57%" in notes and "Raise wall.pixels" in notes
    right, top = map(float, re.findall(r"as far as [xz] = (\d+\.\d+)", notes))
    mended = cramped.replace(wall={"x": (0.218, right + 0.001), "z": (0.05, top + 0.001), "pixels": (256, 256)})
    plan = softshadow.plan_rig(mended, tmp_path / "plan.png")
    assert plan.overhang == {} and len(plan.notes) == 3


def test_a_result_for_matlab_and_a_picture_in_the_emitters_proportions(files, scene):
    main(["reconstruct", "photo.npy", "--rig", "rig.yaml", "--occluder", "gate.ply", "--mat", "--out", "out"])
    stored = scipy.io.loadmat("out/result.mat", simplify_cells=True)
    assert np.array_equal(stored["emitter"], np.load("out/emitter.npy"))
    assert np.array_equal(stored["faces"], read_mesh("out/occluder.ply").faces + 1)
    assert stored["report"]["misfit"] == json.loads((files / "out/report.json").read_text())["misfit"]
    assert stored["report"]["rig"]["emitter"]["x"].tolist() == [0, 0.408]
    width, height = Image.open("out/emitter.png").size
    assert width / height == pytest.approx(0.408 / 0.3085, rel=0.005)


def test_simulate_poses_each_occluder_and_saves_what_a_camera_would(files, scene):
    downloaded = 1000 * scene.occluder.vertices[:, [0, 2, 1]] * (1, 1, -1)  # millimetres, with y up
    write_mesh("download.stl", softshadow.Mesh(downloaded, scene.occluder.faces))
    first = "--occluder download.stl --up y --size 0.165 --place 0.37 0.4075 0.29"
    common = "simulate --rig rig.yaml --emitter emitter.npy"
    main(f"{common} {first} --out one.mat".split())
    expected = softshadow.simulate(scene.occluder, scene.emitter, scene.rig)
    np.testing.assert_allclose(scipy.io.loadmat("one.mat")["photo"], expected, atol=0.002 * expected.max())

    second = "--occluder gate.ply --yaw 90 --size 0.05 --place 0.25 0.3 0.2"
    main(f"{common} {first} {second} --faults --exposure 1.1 --out two.png".split())
    both, photo = read_mesh("two.png.occluder.ply"), np.asarray(Image.open("two.png"))
    np.testing.assert_allclose(both.bounds, [(0.247, 0.2758, 0.175), scene.occluder.bounds[1]], atol=1e-4)
    assert 0.005 < (photo == 255).any(axis=-1).mean() < 0.5
    again = softshadow.simulate(both, scene.emitter, scene.rig, faults=True, exposure=1.1)
    assert np.abs(again.astype(int) - photo).max() <= 1
    main(f"{common} --out two.png".split())
    assert not (files / "two.png.occluder.ply").exists()


def test_the_truth_scores_each_photo_as_far_as_it_is_known(files, scene, capsys):
    np.save("other.npy", scene.photo)
    write_mesh("moved.ply", scene.occluder.placed(scene.occluder.centre + np.array([0, 0.1, 0])))
    known = "reconstruct photo.npy other.npy --rig rig.yaml --occluder gate.ply --out out"
    main(f"{known} --truth moved.ply emitter.npy".split())
    both, mesh = (json.loads((files / f"out/{name}/report.json").read_text())["scores"] for name in ("photo", "other"))
    psnr = float(emitter_psnr(np.load("out/photo/emitter.npy"), scene.emitter))
    assert both["result"]["emitter_psnr"] == pytest.approx(psnr) and psnr > both["a flat emitter"]["emitter_psnr"] + 10
    assert mesh["result"]["f_score"] > 0.99 and 80 < mesh["result"]["placed_error_mm"] < 100
    assert set(mesh) == {"result", "a fixed ellipsoid"} and "emitter_psnr" not in mesh["result"]
    assert "outline IoU" in capsys.readouterr().out
    assert "2 pictures, for 1 photo" in fails(f"{known} --average --truth emitter.npy emitter.npy", capsys)


@pytest.mark.slow
def test_a_rehearsal_suits_a_large_rig_with_a_shallow_region(tmp_path):
    wide = {"x": (0, 2), "z": (0, 2)}
    rig = DEFAULT_RIG.replace(
        distance=3,
        emitter={"x": (0.5, 1.5), "z": (0.6, 1.4), "pixels": (6, 6)},
        wall=wide | {"pixels": (24, 24)},
        occluder_region={"x": (0.5, 1.5), "y": (1.5, 1.53), "z": (0.5, 1.5)},
    )

    def unshadowed(measurement, physics):
        return Estimate(NOTHING, physics.adjoint(measurement.photos))

    plan = softshadow.plan_rig(rig, tmp_path / "plan.png", rehearse=2, faults=True, method=unshadowed)
    assert plan.rehearsal.facts["settings"].items() >= {"method": "unshadowed", "faults": True}.items()
    for case in plan.rehearsal.cases:
        points = case.truth.points
        assert (points >= rig.occluder_region.low - 1e-6).all() and (points <= rig.occluder_region.high + 1e-6).all()
        assert np.ptp(points, axis=0).max() > 0.2 and case.truth.outline.any()
    assert plan.gallery == tmp_path / "plan.rehearsal.png" and plan.gallery.exists()


def test_photos_of_one_occluder_with_a_known_picture_and_a_flat_frame(files, scene):
    mottle = add_mottle(torch.ones(48, 48, 1), 0.03, torch.Generator().manual_seed(0), scale=2).numpy()
    other, dark = scene.emitter[::-1].copy(), np.full((48, 48, 3), scene.photo.mean())
    for name, occluder, emitter in ("second", scene.occluder, other), ("flat", None, np.ones((1, 1, 3)) / 2):
        np.save(name, softshadow.simulate(occluder, emitter, scene.rig, samples=7) * mottle + dark)
    np.save("photo.npy", scene.photo * mottle + dark)
    np.save("dark.npy", dark)
    known = "--emitter emitter.npy --dark dark.npy --flat flat.npy --rig rig.yaml --occluder gate.ply"
    main(f"reconstruct photo.npy second.npy --same-occluder {known} --out out".split())
    first, second = (json.loads((files / f"out/{name}/report.json").read_text()) for name in ("photo", "second"))
    assert (first["settings"]["emitter"], second["settings"].get("emitter")) == ("emitter.npy", None)
    assert max(first["misfit"], second["misfit"]) < 0.015  # half of the mottle
    assert emitter_psnr(np.load("out/second/emitter.npy"), other) > 18
    assert (files / "out/photo/occluder.ply").read_bytes() == (files / "out/second/occluder.ply").read_bytes()
