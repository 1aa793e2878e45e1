"""The benchmark's occluders: families that the factory does not make, or a user's meshes.

Only uniform numbers are drawn, since NumPy may change its other distributions. Every part of a family is convex.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull

from softshadow.errors import InputError, require
from softshadow.factory import bundles
from softshadow.factory.jobs import upright_shape
from softshadow.factory.primitives import Parts, box, cone, ellipsoid, moved, rod, union
from softshadow.factory.sources import Model
from softshadow.geometry.mesh import Mesh
from softshadow.io.shards import CLOUD_POINTS
from softshadow.runtime.progress import Progress

_STREAM = 0xBE7C
_MOST_FACES = 500_000


@dataclass(frozen=True)
class Shape:
    """An upright mesh, and 2,048 points on its outer surface."""

    name: str
    category: str
    mesh: Mesh
    points: np.ndarray


Shapes = Callable[[int], Shape]
"""From a scene's number to its shape."""


def _arc(centre: ArrayLike, radius: float, degrees: tuple[float, float], tube: float, pieces: int = 10) -> Parts:
    """A bent bar in the plane y = 0. Angles run from +x toward +z."""
    angles = np.radians(np.linspace(*degrees, pieces + 1))
    places = np.asarray(centre) + radius * np.stack([np.cos(angles), 0 * angles, np.sin(angles)], axis=1)
    for start, end in pairwise(places):
        yield rod(start - 0.1 * (end - start), end + 0.1 * (end - start), tube)


def _around(count: int, phase: float = 0.0) -> np.ndarray:
    """(count, 3) horizontal unit vectors, evenly spaced."""
    angles = phase + 2 * np.pi * np.arange(count) / count
    return np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)


def anchor(rng: Generator) -> Parts:
    tube, reach, stock = rng.uniform((0.035, 0.3, 0.15), (0.055, 0.42, 0.28))
    yield rod((0, 0, 0), (0, 0, 0.85), tube)
    yield rod((0, -stock, 0.7), (0, stock, 0.7), tube)
    yield from _arc((0, 0, 0.94), 0.1, (0, 360), 0.6 * tube)
    yield from _arc((0, 0, reach), reach, (190, 350), tube)
    for side in -1, 1:
        yield moved(cone(2.2 * tube, 0, 0.2, 8), (0.98 * side * reach, 0, 0.78 * reach))


def hourglass(rng: Generator) -> Parts:
    radius, posts = rng.uniform(0.24, 0.36), int(rng.uniform(3, 5))
    for end in 0, 0.94:
        yield moved(cone(radius, radius, 0.06), (0, 0, end))
    yield moved(cone(0.65 * radius, 0.02, 0.47), (0, 0, 0.05))
    yield moved(cone(0.02, 0.65 * radius, 0.47), (0, 0, 0.48))
    for foot in 0.86 * radius * _around(posts):
        yield rod(foot, foot + np.array([0, 0, 0.97]), 0.025)


def stairs(rng: Generator) -> Parts:
    steps, width, run = int(rng.uniform(3, 7)), rng.uniform(0.4, 0.8), rng.uniform(0.7, 1.1)
    for step in range(steps):
        height = (step + 1) / steps
        yield box((step * run / steps, 0, height / 2), (run / steps, width, height))


def tripod(rng: Generator) -> Parts:
    spread, hub, length, tilt = rng.uniform((0.25, 0.55, 0.25, 0.05), (0.4, 0.7, 0.4, 0.25))
    for foot in spread * _around(3):
        yield rod(foot, (0, 0, hub), 0.028)
    yield ellipsoid((0, 0, hub), 0.08)
    yield rod((-length, 0, hub + 0.1 - tilt), (length, 0, hub + 0.1 + tilt), 0.06, 12, taper=1.6)


def snowman(rng: Generator) -> Parts:
    radius, shrink, height = 0.27, rng.uniform(0.65, 0.8), 0.0
    for level in range(3):
        height += 0.85 * radius
        yield ellipsoid((0, 0, height), radius)
        if level == 1:
            for side in -1, 1:
                yield rod((0, 0, height), (0.45 * side, 0, height + rng.uniform(-0.1, 0.3)), 0.025)
        height, radius = height + 0.85 * radius, radius * shrink
    yield moved(cone(0.17, 0.17, 0.025), (0, 0, height - 0.02))
    yield moved(cone(0.09, 0.1, rng.uniform(0.1, 0.2)), (0, 0, height))


def ladder(rng: Generator) -> Parts:
    width, spread, rungs = rng.uniform(0.17, 0.26), rng.uniform(0.2, 0.35), int(rng.uniform(3, 5))
    yield box((0, 0, 1), (2 * width + 0.1, 0.2, 0.06))
    for side in -1, 1:
        for edge in -width, width:
            yield rod((edge, side * spread, 0), (edge, side * 0.04, 1), 0.035, 4)
    for height in (np.arange(rungs) + 0.7) / (rungs + 0.7):
        yield box((0, spread + (0.04 - spread) * height, height), (2 * width, 0.1, 0.045))


def windmill(rng: Generator) -> Parts:
    base, reach, phase = rng.uniform((0.17, 0.35, 0), (0.25, 0.48, np.pi / 2))
    yield cone(base, 0.12, 0.65, 8)
    yield moved(cone(0.15, 0, 0.2, 8), (0, 0, 0.64))
    yield rod((0, 0, 0.66), (0, 0.27, 0.66), 0.035)
    sail = box((reach / 2, 0, 0.03), (reach, 0.025, 0.11))
    for angle in phase + np.arange(4) * np.pi / 2:
        yield moved(sail, (0, 0.26, 0.66), turn=(0, angle, 0))


def dumbbell(rng: Generator) -> Parts:
    radius, width, rise = rng.uniform((0.16, 0.12, 0), (0.26, 0.22, 0.35))
    end = np.array([0.5, 0, rise])
    yield rod(-end, end, 0.045, 12)
    for side in -1, 1:
        yield rod(side * end * (0.92 - 2 * width), side * end * 0.92, radius, 12)


def candelabrum(rng: Generator) -> Parts:
    tube, reach, top = rng.uniform((0.028, 0.28, 0.7), (0.04, 0.42, 0.85))
    yield cone(rng.uniform(0.16, 0.24), 0.04, 0.12)
    yield rod((0, 0, 0.05), (0, 0, top), 1.2 * tube)
    yield from _arc((0, 0, top), reach, (180, 360), tube)
    for place in -reach, 0, reach:
        yield moved(cone(0.05, 0.09, 0.05), (place, 0, top - 0.02))
        yield rod((place, 0, top), (place, 0, top + rng.uniform(0.1, 0.28)), 0.035)


def pagoda(rng: Generator) -> Parts:
    storeys, eaves = int(rng.uniform(2, 5)), rng.uniform(0.38, 0.55)
    for storey in range(storeys):
        height, floor, roof = 0.85 / storeys, 0.85 * storey / storeys, eaves * 0.8**storey
        yield box((0, 0, floor + height / 2), (0.7 * roof, 0.7 * roof, height))
        yield moved(cone(roof, 0.3 * roof, 0.4 * height, 4), (0, 0, floor + 0.65 * height))
    yield rod((0, 0, 0.8), (0, 0, 1.05), 0.035, taper=0.3)


def parasol(rng: Generator) -> Parts:
    radius, rise, lean = rng.uniform((0.35, 0.15, -0.35), (0.5, 0.28, 0.35))
    yield cone(0.18, 0.13, 0.08)
    for part in rod((0, 0, 0.03), (0, 0, 1), 0.026), moved(cone(radius, 0.03, rise, 8), (0, 0, 0.95 - rise)):
        yield moved(part, turn=(0, lean, 0))


def archway(rng: Generator) -> Parts:
    span, height, pillar = rng.uniform((0.25, 0.4, 0.07), (0.4, 0.65, 0.11))
    yield from _arc((0, 0, height), span, (0, 180), pillar, 8)
    for side in -span, span:
        yield rod((side, 0, 0), (side, 0, height), pillar)
        yield box((side, 0, 0.04), (3 * pillar, 3.5 * pillar, 0.1))


FAMILIES = (
    *(anchor, hourglass, stairs, tripod, snowman, ladder),
    *(windmill, dumbbell, candelabrum, pagoda, parasol, archway),
)


def own_shape(number: int) -> Shape:
    family = FAMILIES[number % len(FAMILIES)]
    parts = list(family(np.random.default_rng([_STREAM, number])))
    return Shape(f"{family.__name__}_{number}", family.__name__, union(parts), _outer_points(parts))


def _outer_points(parts: Sequence[Mesh]) -> np.ndarray:
    """Points on the surface of a union of convex parts. The factory's rays would need Open3D, and vary with it."""
    points = union(parts).surface_points(8 * CLOUD_POINTS, seed=1)
    touched, is_inside = np.zeros(len(points)), np.zeros(len(points), dtype=bool)
    for part in parts:
        planes = ConvexHull(part.vertices).equations
        height = (points @ planes[:, :3].T + planes[:, 3]).max(axis=1)
        touched, is_inside = touched + (height < 1e-9), is_inside | (height < -1e-9)
    return points[~is_inside & (touched == 1)][:CLOUD_POINTS]


class MeshShapes:
    """The shapes of `models`, in their order. One that cannot be used is named, and the next takes its place."""

    def __init__(self, models: Sequence[Model]) -> None:
        require("open3d", "factory")
        self._shapes: list[Shape] = []
        self._unread = self._read(models)

    def __call__(self, number: int) -> Shape:
        while len(self._shapes) <= number and (shape := next(self._unread, None)):
            self._shapes.append(shape)
        if not self._shapes:
            raise InputError("--meshes: none of them can be used")
        return self._shapes[number % len(self._shapes)]

    @staticmethod
    def _read(models: Sequence[Model]) -> Iterator[Shape]:
        from softshadow.factory.surface import Surface, thin_evenly

        for model in models:
            try:
                mesh = bundles.read_surface(bundles.gather(model.path, model.member), _MOST_FACES)
                shape = upright_shape(mesh.vertices, mesh.faces, model.axes)
            except (InputError, OSError) as error:
                Progress(True).say(f"Skipped {model.name}: {error}")
            else:
                yield Shape(
                    model.name, model.category, shape, thin_evenly(Surface(shape).outer_points(0), CLOUD_POINTS)
                )
