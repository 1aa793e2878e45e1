"""Posing a shape in a rig: its turn, its size and its place."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from softshadow.errors import InputError
from softshadow.geometry.mesh import Mesh
from softshadow.rig import Rig

Placing = Literal["shadow", "region", "centre"]
_DRAWS = 40
_DEPTHS = 129


@dataclass(frozen=True)
class Posing:
    """The ranges from which poses are drawn. Shapes stay upright, and inside the occluder region.

    `size` bounds the longest side of the posed shape's bounding box, in metres, and `yaw` its turn about z, in degrees.
    `placing` is "shadow" (its whole shadow from the emitter's centre falls on the wall), "region" (the shadow of its
    centre does) or "centre" (it stands in the middle of the region).
    """

    size: tuple[float, float] = (0.12, 0.25)
    yaw: tuple[float, float] = (0.0, 360.0)
    placing: Placing = "shadow"


@dataclass(frozen=True)
class Pose:
    """A point p of the shape goes to `scale` · Rz(`yaw`) · p + `shift`, which gives a box of `size` about `centre`."""

    yaw: float
    scale: float
    shift: np.ndarray
    size: float
    centre: np.ndarray

    def move(self, points: np.ndarray) -> np.ndarray:
        """Take (n, 3) points of the shape into the rig's frame."""
        return self.scale * turned(points, self.yaw) + self.shift

    def apply(self, shape: Mesh) -> Mesh:
        return Mesh(self.move(shape.vertices), shape.faces)

    def to_dict(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}


def turned(points: np.ndarray, yaw: float) -> np.ndarray:
    """Turn (n, 3) points about z by `yaw` degrees, anticlockwise as seen from above."""
    cosine, sine = np.cos(np.radians(yaw)), np.sin(np.radians(yaw))
    return points @ np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])


def chosen_pose(shape: Mesh, rig: Rig, yaw: float, size: float | None, centre: np.ndarray | None) -> Pose:
    """An upright shape at a given yaw, with what is not given chosen for it.

    It keeps its size if that suits the region, and its place if that is inside. Otherwise its shadow fills about half
    the wall, in the middle.
    """
    region, facing = rig.occluder_region, Mesh(turned(shape.vertices, yaw), shape.faces)
    room, depth = region.high - region.low, region.centre[1]
    if size is None:
        fills = np.ptp([rig.wall.x, rig.wall.z], axis=1).min() * depth / rig.distance
        size = facing.size if 0.05 <= facing.size / room.max() <= 1 else float(min(fills / 2, 0.9 * room[::2].min()))
    if centre is None:
        centre = shape.centre
        if (centre < region.low).any() or (centre > region.high).any():
            middle = np.array([np.mean(rig.wall.x), rig.distance, np.mean(rig.wall.z)])
            half = np.minimum(np.ptp(facing.bounds, axis=0) * size / facing.size, room) / 2
            aimed = rig.emitter.centre + (middle - rig.emitter.centre) * depth / rig.distance
            centre = aimed.clip(region.low + half, region.high - half)
    scale = size / facing.size
    return Pose(yaw, scale, centre - scale * facing.centre, size, centre)


def draw_pose(shape: Mesh, rig: Rig, rng: np.random.Generator, posing: Posing | None = None) -> Pose:
    """Draw a yaw and a size with which an upright shape fits, then a place, uniformly among those allowed."""
    posing = posing or Posing()
    smallest, largest = posing.size
    for draw in range(_DRAWS):
        # In a tight rig only the small sizes fit, so the later draws close in on them.
        reach = min(1.0, 2 - 2 * draw / (_DRAWS - 1))
        yaw, size = rng.uniform(*posing.yaw), smallest + rng.uniform(0, reach) * (largest - smallest)
        if pose := _place(shape, rig, yaw, size, posing.placing, rng):
            return pose
    return tightest_pose(shape, rig, posing)


def tightest_pose(shape: Mesh, rig: Rig, posing: Posing) -> Pose:
    """A pose at the smallest size. If this finds one, `draw_pose` never fails."""
    for yaw in np.linspace(*posing.yaw, 25):
        if pose := _place(shape, rig, float(yaw), posing.size[0], posing.placing, np.random.default_rng(0)):
            return pose
    shadow = {"shadow": " with its whole shadow on the wall", "region": " with its centre's shadow on the wall"}
    raise InputError(
        f"at a size of {posing.size[0]:g} m it does not fit in occluder_region{shadow.get(posing.placing, '')}: "
        "change --size or --placing"
    )


def _place(shape: Mesh, rig: Rig, yaw: float, size: float, placing: Placing, rng: np.random.Generator) -> Pose | None:
    facing = Mesh(turned(shape.vertices, yaw), shape.faces)
    scale = size / facing.size
    offsets = facing.placed(np.zeros(3), size).vertices
    half = offsets.max(axis=0)
    low, high = rig.occluder_region.low + half, rig.occluder_region.high - half
    if (low > high + 1e-12).any():
        return None
    centre: np.ndarray | None = rig.occluder_region.centre
    if placing != "centre":
        centre = _draw_centre(offsets if placing == "shadow" else np.zeros((1, 3)), low, high, rig, rng)
    return None if centre is None else Pose(yaw, scale, centre - scale * facing.centre, size, centre)


def _draw_centre(
    offsets: np.ndarray, low: np.ndarray, high: np.ndarray, rig: Rig, rng: np.random.Generator
) -> np.ndarray | None:
    """A point of the box from `low` to `high` about which (n, 3) `offsets` cast their shadows on the wall.

    The light that reaches the wall fills a pyramid, so at each depth the allowed x and z are two intervals.
    """
    apex = rig.emitter.centre[::2]
    first, last = (np.array([rig.wall.x, rig.wall.z]).T - apex) / rig.distance
    before = apex + (first * offsets[:, 1:2] - offsets[:, ::2]).max(axis=0)
    beyond = apex + (last * offsets[:, 1:2] - offsets[:, ::2]).min(axis=0)

    def intervals(depth: Any) -> tuple[np.ndarray, np.ndarray]:
        return np.maximum(low[::2], before + first * depth), np.minimum(high[::2], beyond + last * depth)

    depths = np.linspace(low[1], high[1], _DEPTHS)
    starts, ends = intervals(depths[:, None])
    allowed = (ends >= starts).all(axis=1)
    if not allowed.any():
        return None
    volume = np.cumsum((ends - starts)[allowed].prod(axis=1) + 1e-12)
    depth = np.interp(rng.uniform(volume[0], volume[-1]), volume, depths[allowed])
    start, end = intervals(depth)
    return np.insert(start + rng.random(2) * (end - start), 1, depth)
