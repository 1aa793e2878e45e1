"""Guesses that ignore the photo. A score means little until it beats theirs."""

from collections.abc import Sequence

import numpy as np
import trimesh

from softshadow.geometry.mesh import Mesh
from softshadow.rig import Rig, cell_centres

SCORED_POINTS = 2048
_GLOW_WIDTH = 0.25  # the standard deviation, as a share of the frame
_ELLIPSOID_SIDES = np.array([0.15, 0.15, 0.185])  # metres, in a default scene


def flat_emitter(pixels: tuple[int, int]) -> np.ndarray:
    return np.ones((*pixels, 3), dtype=np.float32)


def glow_emitter(pixels: tuple[int, int]) -> np.ndarray:
    """A white Gaussian in the centre."""
    down, across = (np.exp(-((cell_centres((-0.5, 0.5), count) / _GLOW_WIDTH) ** 2) / 2) for count in pixels)
    return flat_emitter(pixels) * np.outer(down, across)[..., None].astype(np.float32)


def ellipsoid(rig: Rig, size: float | None = None) -> Mesh:
    """An upright ellipsoid in the middle of the region, by default of a default scene's middling size."""
    ball = trimesh.creation.icosphere(3, radius=0.5)
    return Mesh(ball.vertices * _ELLIPSOID_SIDES, ball.faces).placed(rig.occluder_region.centre, size)


def ellipsoid_points(rig: Rig) -> np.ndarray:
    return ellipsoid(rig).surface_points(SCORED_POINTS)


def other_cases(shapes: Sequence[str]) -> list[int | None]:
    """For each case, the next one of another shape; failing that, the next one; and None for a lone case."""
    count = len(shapes)
    followers = ([(case + step) % count for step in range(1, count)] for case in range(count))
    return [
        min(others, key=lambda other: shapes[other] == shape, default=None)
        for shape, others in zip(shapes, followers, strict=True)
    ]
