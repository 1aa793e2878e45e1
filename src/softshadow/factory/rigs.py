"""Random rigs, from a phone on a desk to a television in a room, for training one network that serves them all."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from softshadow.geometry.posing import Posing
from softshadow.rig import Rig

_NEIGHBOUR_SHARE = 0.2  # of rigs that are the base one, with every edge moved a little
_NEIGHBOUR_SPREAD = 0.12  # the most that an edge's standard deviation may be, as a share of its side

_DISTANCE = 0.4, 4.0  # metres
_DEPTH = 0.25, 0.65  # of the region's centre, as a share of the distance
_EMITTER_SIDE = 0.17, 0.7  # the geometric mean of its two, as a share of the distance
_EMITTER_ASPECT = 1.0, 2.0  # the long side over the short
_PORTRAIT_SHARE = 0.12
_WALL_SPAN = 1.1, 3.6  # the wall's side, in widths of a penumbra; the default rig's is 1.55
_WALL_SIDE = 0.3, 1.3  # as a share of the distance
_WALL_ASPECT = 0.15  # the standard deviation of the logarithm of each side
_WALL_OFFSET = (-0.9, -0.25), (0.9, 0.45)  # of its centre from the emitter's in x and z, as shares of the distance
_STAGE_SIDE = 0.7, 1.25  # what the occluder is sized by, over the width of the light that reaches the wall there
_REGION_SIDES = (0.65, 0.45, 0.65), (1.4, 1.0, 1.4)  # over that
_REGION_OFFSET = 0.08  # the standard deviation of its centre's shadow, as a share of the wall's side
_PARTIAL_SHARE = 0.25  # of rigs whose wall is too small for the whole shadow
_PARTIAL_GROWTH = 1.1, 1.6  # of the region and the occluder there

_QUARTIC_SHARE = 0.25
_MONITOR_SHARE = 0.35
_VIEW_EXPONENTS = 3.0, 8.0  # the most, horizontal and vertical


def draw_rig(base: Rig, posing: Posing, rng: Generator) -> tuple[Rig, Posing]:
    """A rig with the pixels and the camera of `base`; and `posing`, made to suit it."""
    if rng.random() < _NEIGHBOUR_SHARE:
        return _neighbour(base, rng), posing

    distance, wall_side = _log_uniform(rng, *_DISTANCE), 0.0
    while not _WALL_SIDE[0] <= wall_side / distance <= _WALL_SIDE[1]:
        depth, emitter_side = distance * rng.uniform(*_DEPTH), distance * _log_uniform(rng, *_EMITTER_SIDE)
        wall_side = emitter_side * (distance / depth - 1) * _log_uniform(rng, *_WALL_SPAN)
    aspect = _log_uniform(rng, *_EMITTER_ASPECT) ** (-0.5 if rng.random() < _PORTRAIT_SHARE else 0.5)
    wall_centre = distance * rng.uniform(*_WALL_OFFSET)
    wall_sides = wall_side * np.exp(rng.normal(0, _WALL_ASPECT, 2))

    stage_side = wall_side * depth / distance * _log_uniform(rng, *_STAGE_SIDE)
    if rng.random() < _PARTIAL_SHARE:
        stage_side *= rng.uniform(*_PARTIAL_GROWTH)
        posing = replace(posing, placing="region" if posing.placing == "shadow" else posing.placing)
    region_centre = np.insert((wall_centre + rng.normal(0, _REGION_OFFSET * wall_sides)) * depth / distance, 1, depth)
    region_sides = stage_side * rng.uniform(*_REGION_SIDES)
    region_sides[1] = min(region_sides[1], depth, distance - depth)

    rig = base.replace(
        distance=round(distance, 4),
        emitter=_box("xz", np.zeros(2), emitter_side * np.array([aspect, 1 / aspect])) | _light(rng),
        wall=_box("xz", wall_centre, wall_sides),
        occluder_region=_box("xyz", region_centre, region_sides),
    )
    scale = stage_side / (base.occluder_region.high - base.occluder_region.low).max()
    return rig, replace(posing, size=(scale * posing.size[0], scale * posing.size[1]))


def _neighbour(base: Rig, rng: Generator) -> Rig:
    spread = rng.uniform(0, _NEIGHBOUR_SPREAD)

    def moved(part: Any, axes: str) -> dict[str, Any]:
        edges = np.array([getattr(part, axis) for axis in axes])
        edges += np.diff(edges) * spread * rng.normal(size=edges.shape).clip(-3, 3)
        if "y" in axes:
            near, far = part.y
            edges[1] = edges[1].clip(near / 2, (far + base.distance) / 2)
        return dict(zip(axes, edges.round(6).tolist(), strict=True))

    return base.replace(
        emitter=moved(base.emitter, "xz") | _light(rng),
        wall=moved(base.wall, "xz"),
        occluder_region=moved(base.occluder_region, "xyz"),
    )


def _light(rng: Generator) -> dict[str, Any]:
    horizontal, vertical = (rng.uniform(0, _VIEW_EXPONENTS) * (rng.random() < _MONITOR_SHARE)).round(2).tolist()
    return {
        "falloff": "quartic" if rng.random() < _QUARTIC_SHARE else "lambertian",
        "view_exponents": {"horizontal": horizontal, "vertical": vertical},
    }


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()


def _box(axes: str, centre: np.ndarray, sides: np.ndarray) -> dict[str, Any]:
    return dict(zip(axes, np.column_stack([centre - sides / 2, centre + sides / 2]).round(4).tolist(), strict=True))
