"""No command costs the user a file. Each starts among what release 0.1.0 wrote, which has no ledger."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import trimesh
from matplotlib.figure import Figure

import softshadow
from softshadow.cli.main import main
from softshadow.report import reconstruction

KNOWN = "reconstruct photo.npy --rig rig.yaml --occluder gate.ply"
SIMULATE = "simulate --rig rig.yaml --emitter sign.npy"
CALIBRATE = "calibrate photo.npy --rig rig.yaml --occluder gate.ply --emitter sign.npy"
RESULT = {"emitter.npy", "emitter.png", "occluder.ply", "report.json", "report.html"}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parents[1] / "releases/0.1.0", tmp_path / "here"))


def everything():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def refusal(words, capsys):
    before = everything()
    with pytest.raises(SystemExit, match="1"):
        main(words.split())
    assert everything() == before
    return capsys.readouterr().err


def save_own(path):
    """A file of the user's, made with the same libraries as ours."""
    match Path(path).suffix:
        case ".ply" if "points" in path:
            trimesh.PointCloud(np.random.default_rng(0).random((64, 3))).export(path)
        case ".ply":
            trimesh.creation.box((0.1, 0.1, 0.1)).apply_translation((0.3, 0.4, 0.3)).export(path)
        case ".png":
            Figure(figsize=(11, 6)).savefig(path, dpi=110)
        case ".npy":
            np.save(path, np.ones((4, 4, 3), dtype=np.float32))
        case _:
            Path(path).write_text('{"version": 1}\n')


@pytest.mark.parametrize(
    ("words", "name"),
    [
        *((f"{KNOWN} --out known", f"known/{name}") for name in sorted(RESULT)),
        ("reconstruct photo.npy --rig rig.yaml --out blind", "blind/points.ply"),
        (f"{KNOWN} --mat --out known", "known/result.mat"),
        ("rig rig.yaml", "rig.png"),
        (f"{CALIBRATE} --out fitted.yaml", "fitted.yaml.fit.png"),
        (f"{SIMULATE} --occluder gate.ply --yaw 5 --out new.npy", "new.npy.occluder.ply"),
        ("inspect shards", "shards/contact_sheet.png"),
    ],
)
def test_a_users_file_is_refused_by_name(words, name, capsys):
    save_own(name)
    error = refusal(words, capsys)
    assert Path(name).name in error and "--force" in error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "name"),
    [
        (f"{KNOWN} --out blind", "blind/occluder.ply"),
        ("rig rig.yaml", "rig.png"),
        (f"{CALIBRATE} --out fitted.yaml", "fitted.yaml.fit.png"),
        ("inspect shards", "shards/contact_sheet.png"),
    ],
)
def test_the_releases_files_are_ours_until_they_are_changed(words, name, capsys):
    main(words.split())
    ours = Path(name).read_bytes()
    Path(name).write_bytes(ours + b" ")
    assert name in refusal(words, capsys)
    main([*words.split(), "--force"])
    assert Path(name).read_bytes() == ours


@pytest.mark.parametrize(
    "words",
    [
        "reconstruct photo.npy --rig rig.yaml --occluder known/occluder.ply --out blind/../known",
        "reconstruct known/emitter.npy --rig rig.yaml --occluder gate.ply --out known",
        f"{KNOWN} --dark known/emitter.png --out known",
        f"{CALIBRATE} --out ./rig.yaml",
        f"{SIMULATE} --out sign.npy",
    ],
)
def test_an_input_is_kept_even_by_force(words, capsys):
    assert "is an input" in refusal(f"{words} --force", capsys)


def test_a_stale_cloud_goes_only_if_it_is_ours():
    save_own("known/points.ply")
    for folder in "known", "blind":
        main(f"{KNOWN} --out {folder}".split())
    assert {path.name for path in Path("blind").glob("[!.]*")} == RESULT
    assert Path("known/points.ply").exists()


def test_an_interrupted_save_leaves_the_earlier_result_and_the_next_replaces_it(monkeypatch):
    result, before = softshadow.reconstruct("photo.npy", "rig.yaml", occluder="gate.ply"), everything()

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(reconstruction, "write_page", interrupt)
        softshadow.save_reconstruction(result, "blind")
    assert everything() == before
    for title in "First", "Second":
        assert title in softshadow.save_reconstruction(result, "blind", title).read_text()


def test_names_that_are_not_utf8_end_no_batch_and_break_no_report(capsys):
    photo, mesh = os.fsdecode(b"caf\xe9.npy"), os.fsdecode(b"\xff.ply")
    shutil.copy("photo.npy", photo)
    shutil.copy("gate.ply", mesh)
    main(["reconstruct", photo, "photo.npy", "--rig", "rig.yaml", "--occluder", mesh, "--mat", "--out", "out"])
    folder = Path("out", Path(photo).stem)
    assert "<h1>caf\\xe9.npy</h1>" in (folder / "report.html").read_text(encoding="utf-8")
    assert json.loads((folder / "report.json").read_text())["settings"]["occluder"] == "\\xff.ply"
    assert "out/photo/report.html" in capsys.readouterr().out
