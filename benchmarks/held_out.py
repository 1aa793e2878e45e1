"""Default scenes of shapes and photographs that the shipped weights never saw, kept as tracks of shards.

The shapes are ShapeNet's and ModelNet's by turns. Half of them, `val`, are for tuning, and the rest for `test`.
"""

from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from common import shared_folder, unpacked

from softshadow import load_rig
from softshadow.evaluation.benchmark.build import write_track
from softshadow.evaluation.benchmark.shapes import MeshShapes
from softshadow.evaluation.benchmark.tracks import TRACKS, Track, make_case
from softshadow.evaluation.cases import Cases
from softshadow.evaluation.splits import Split
from softshadow.factory.emitters import find_photographs, fit_view, make_photograph, make_sign, make_sketch
from softshadow.factory.plan import split_shapes
from softshadow.factory.sources import find_models
from softshadow.geometry.posing import Posing
from softshadow.io.shards import MANIFEST
from softshadow.runtime.progress import Progress

RIGS = "desk", "room", "left", "chair"
_VALIDATION_NUMBERS = 10_000  # from here on, so that poses and pictures differ from the test scenes' too
_SHOWN_SHAPES = 16  # a view shows one of the first so many


class HeldOut(ExitStack):
    """Scenes are made once, and kept in `folder`: a later change to the factory then costs no cached answer."""

    def __init__(self, folder: Path, half: str = "test") -> None:
        super().__init__()
        self.folder, self._half = folder, half

    def cases(self, name: str, count: int, track: Track | None = None) -> Cases:
        """The first cases of the track `clean`, `several`, or one of `RIGS`; or of another `track`."""
        track, folder = replace(track or _track(name), cases=count), self.folder / name
        made = Split(folder, "test").grouped() if (folder / MANIFEST).exists() else []
        track = track if self._half == "test" else replace(track, first=_VALIDATION_NUMBERS)
        if missing := track.numbers[len(made) :]:
            numbers = Progress(True).over(missing, f"making {name}", "scene")
            made += [make_case(track, number, self._shapes, self._picture) for number in numbers]
            write_track(folder, track, made, {"track": name}, force=False)
        return Cases(track.rig, made[:count], track.condition, float(np.mean(track.posing.size)))

    @cached_property
    def _shapes(self) -> MeshShapes:
        roots = [self.enter_context(unpacked(name)) for name in ("shapenet", "modelnet")]
        sources = sorted((path for root in roots for path in root.iterdir()), key=lambda path: path.name)
        half = split_shapes(find_models(sources), {}, (0, 1, 1), ())[self._half]
        halves = ([model for model in half if Path(model.path).is_relative_to(root.resolve())] for root in roots)
        return MeshShapes([model for pair in zip(*halves, strict=False) for model in pair])

    @cached_property
    def _photographs(self) -> list[Path]:
        return find_photographs(self.enter_context(unpacked("photographs", "pictures")) / "gb82")

    def _picture(self, kind: int, pixels: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
        """Half are photographs, a quarter signs, and a quarter views of an object."""
        if kind % 2 == 0:
            return make_photograph(pixels, rng, self._photographs)
        if kind == 1:
            return make_sign(pixels, rng)
        return fit_view(make_sketch(self._shapes(int(rng.integers(_SHOWN_SHAPES))).points, rng), pixels, rng)


def _track(name: str) -> Track:
    if name != "chair":
        return TRACKS[name]
    return replace(
        TRACKS["patch"], rig=load_rig(shared_folder() / "captures/chair/rig.yaml"), posing=Posing((0.1, 0.2))
    )
