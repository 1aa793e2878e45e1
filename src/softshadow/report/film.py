"""The files of a film: the wall and the hidden film side by side, the film as an array, and its scene's reports."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from softshadow.errors import InputError
from softshadow.inverse.diagnostics import Diagnostic
from softshadow.inverse.result import Reconstruction
from softshadow.inverse.video import Film, FilmFrame
from softshadow.io.video import writing_video
from softshadow.report import pictures
from softshadow.report.reconstruction import FILM_FILES, inputs_in, read_truths, result_outputs, write_result
from softshadow.rig import Emitter, Wall

if TYPE_CHECKING:
    from softshadow.evaluation.truth import Known, Truth

_SIDE, _MARGIN, _CAPTION = 384, 16, 32  # pixels


def save_film(
    film: Film,
    folder: str | Path,
    title: str = "Film",
    *,
    truth: "Known | Sequence[Known]" = (),
    mat: bool = False,
    force: bool = False,
) -> Path:
    """Recover every frame into `film.mp4` and `film.npy`, beside what `save_reconstruction` writes for `film.scene`.

    It returns the path of `report.html`. `truth` is the true mesh.
    """
    things, scene = list(truth) if isinstance(truth, list | tuple) else [truth], film.scene
    inputs = [*things, *film.footage.files, *inputs_in(scene.settings)]
    with result_outputs(folder, inputs, force, points=scene.points is not None, mat=mat, film=True).writing() as stage:
        write_film(film, stage, title, mat, read_truths(things, scene.rig)[0])
    return Path(folder, "report.html")


def write_film(
    film: Film, stage: Path, title: str, mat: bool, truth: "Truth | None"
) -> tuple[Reconstruction, dict[str, Any]]:
    """Write into an empty folder. Returns the scene with all the film's warnings, and the content of `report.json`."""
    screen, shape, count = _Screen(film), (len(film), *film.scene.emitter.shape), 0
    video, array = (stage / name for name in FILM_FILES)
    with writing_video(video, film.rate, screen.size) as add, array.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f4", "fortran_order": False, "shape": shape})
        for frame in film:
            file.write(frame.emitter.astype("<f4").tobytes())
            add(np.asarray(screen.showing(frame)))
            count += 1
    if count != len(film):
        raise InputError(f"{film.footage.name}: changed while it was read: wait until the recording has ended")

    scene, (unusable, first) = film.scene, film.unusable.values()
    if unusable:
        message = f"{unusable:,} of {count:,} frames could not be used, and are black in the film. The first: {first}."
        scene = replace(scene, warnings=[*scene.warnings, Diagnostic("unusable frames", message)])
    facts = {"frames": count, "rate": float(film.rate), "key_frames": film.key_frames, "unusable_frames": unusable}
    previews = {frame.number: screen.showing(frame) for frame in film.previews}
    return scene, write_result(scene, stage, title, mat, truth, film=(facts, previews))


class _Screen:
    """A frame's two pictures side by side. Their whites hold throughout, so that a fade stays a fade."""

    def __init__(self, film: Film) -> None:
        self._rig, seen = film.scene.rig, [film.scene, *film.previews]
        self._whites = [
            max(pictures.white_level(image) for one in seen if (image := getattr(one, name)).any() or one is film.scene)
            for name in ("photo", "emitter")
        ]
        self.size = _SIDE + _MARGIN + _CAPTION, 2 * _SIDE + 3 * _MARGIN
        self._blank = Image.new("RGB", self.size[::-1], (28, 37, 48))
        for place, caption in enumerate(("The wall", "The hidden film, recovered")):
            centre = _MARGIN + place * (_SIDE + _MARGIN) + _SIDE // 2, _MARGIN + _SIDE + _CAPTION // 2
            ImageDraw.Draw(self._blank).text(centre, caption, "white", ImageFont.load_default(18), anchor="mm")

    def showing(self, frame: FilmFrame) -> Image.Image:
        screen = self._blank.copy()
        planes: list[Wall | Emitter] = [self._rig.wall, self._rig.emitter]
        for place, (image, plane) in enumerate(zip((frame.photo, frame.emitter), planes, strict=True)):
            tile = pictures.in_true_aspect(pictures.light_picture(image, self._whites[place]), plane, _SIDE)
            left = _MARGIN + place * (_SIDE + _MARGIN) + (_SIDE - tile.width) // 2
            screen.paste(tile, (left, _MARGIN + (_SIDE - tile.height) // 2))
        return screen
