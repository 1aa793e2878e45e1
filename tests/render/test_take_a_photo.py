"""The commands of docs/photos.md, on JPEG files of a room that Cycles renders through an oblique camera."""

import json
import re
import shlex
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import ExifTags, Image

import softshadow
from softshadow.cli.main import main
from softshadow.inverse.methods.ssd import SSD
from softshadow.io.meshes import read_mesh, write_mesh
from softshadow.io.photos import linear_to_srgb, resize
from softshadow.metrics import aligned_psnr, outline_iou, placed_error
from softshadow.physics.outline import cast_outline

pytestmark = pytest.mark.slow

PAGE = (Path(__file__).parents[2] / "docs/photos.md").read_text().replace("\\\n", "")
COMMANDS = {words[1]: words[1:] for words in map(shlex.split, re.findall(r"(?m)^ +softshadow .*", PAGE))}
BLACK_LEVEL = 0.001  # of the monitor's white
ROOM_LIGHT = 0.05  # of a pattern's brightest light on the wall


def photograph(rig, occluder, picture):
    """Save the page's photos as a phone on its side would, and give the marks' places to the nearest pixel."""
    patterns = [Image.open(path).resize((8, 8), Image.Resampling.NEAREST) for path in sorted(Path().glob("show/pat*"))]
    Path("room.json").write_text(json.dumps(rig.to_dict()))
    np.savez("room.npz", *(np.array(one) / 255 for one in patterns), picture, np.ones((2, 2, 3)), **vars(occluder))
    subprocess.run([sys.executable, Path(__file__).with_name("room.py")], check=True, capture_output=True)
    *shown, leak, white = np.load("light.npy")
    brightest, rng = np.max(shown[:4]), np.random.default_rng(0)
    room = ROOM_LIGHT * brightest * np.linspace((1, 0.8, 0.5), (0.5, 0.4, 0.25), white.shape[1])
    photos = {
        name: light + BLACK_LEVEL * leak
        for name, light in zip([1, 2, 3, 4, "hidden", "black"], [*shown, 0], strict=True)
    }
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    for name, light in (photos | {"white": white}).items():
        exposed = 0.8 * (light + room) / max(brightest, light.max() * (name in ("hidden", "white")))
        counts = rng.poisson(20_000 * exposed.repeat(4, 0).repeat(4, 1)) / 20_000
        pixels = np.round(255 * linear_to_srgb(counts)).astype(np.uint8)
        Image.fromarray(np.rot90(pixels)).save(f"{name}.jpg", quality=92, exif=exif)
    return np.round(4 * np.load("corners.npy")).astype(int).ravel()


@pytest.fixture(scope="module")
def follow_the_page(scene, tmp_path_factory):
    """A function that reconstructs with some more flags, and scores the answer. The tape is off by 1 to 2 mm."""
    rig, folder = scene.rig.replace(emitter={"pixels": (16, 16)}), tmp_path_factory.mktemp("room")
    picture, words = resize(scene.emitter, rig.emitter.pixels), COMMANDS["reconstruct"].copy()
    with chdir(folder):
        softshadow.save_rig("rig.yaml", rig.replace(distance=1.078, wall={"x": (0.217, 1.119), "z": (0.051, 0.949)}))
        main(COMMANDS["patterns"])
        start = words.index("--corners") + 1
        words[start : start + 8] = map(str, photograph(rig, scene.occluder, scene.emitter))

    def follow(*flags):
        with chdir(folder):
            main([*words, *flags])
        result = folder / "result/hidden"
        occluder, emitter = read_mesh(result / "occluder.ply"), np.load(result / "emitter.npy")
        assert (result / "report.html").exists()
        return SimpleNamespace(
            iou=outline_iou(cast_outline(rig, occluder), cast_outline(rig, scene.occluder)),
            millimetres=placed_error(occluder.surface_points(2048), scene.occluder.surface_points(2048)),
            decibels_over_flat=aligned_psnr(emitter, picture) - aligned_psnr(np.ones_like(picture), picture),
        )

    return follow


@pytest.mark.xfail(not SSD.known_emitters, reason="SSD takes neither --same-occluder nor --emitter", raises=SystemExit)
def test_a_monitor_a_phone_and_a_tape_measure_give_the_occluder_and_the_picture(follow_the_page):
    scores = follow_the_page("--quick")
    assert scores.iou > 0.85 and scores.millimetres < 13 and scores.decibels_over_flat > 10


def test_the_same_photos_give_a_sharp_picture_behind_a_known_mesh(follow_the_page, scene, tmp_path):
    write_mesh(tmp_path / "gate.ply", scene.occluder)
    assert follow_the_page("--occluder", str(tmp_path / "gate.ply")).decibels_over_flat > 12
