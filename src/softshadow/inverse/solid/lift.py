"""From a fitted solid, whose outlines are right but whose depth is smeared, to the shape that most likely has them."""

import math

import numpy as np
import torch
from torch import Tensor

from softshadow.geometry.posing import turned
from softshadow.geometry.rays import emitter_sides, to_rays
from softshadow.inverse.solid.level import Scene
from softshadow.inverse.solid.shape import enclosed, grid_around, resampled, without_specks
from softshadow.inverse.solid.tuning import SolidTuning, Stage
from softshadow.models.lifting import VIEW_LIMITS, Lifting, Views, cell_places, read_cube
from softshadow.physics.solid import Solid
from softshadow.rig import cell_centres

_POINTS = 20_000  # enough for outlines without gaps
_BASELINE = 1.3  # standard deviations of the light's spread over the emitter
_OPAQUE = 4.0  # logits


def lifted(scene: Scene, stage: Stage, network: Lifting, tuning: SolidTuning) -> Solid:
    """The network's shape on a stage's grid, with the fitted solid's outline from the emitter's centre."""
    solid = without_specks(scene.solid)
    rig, like, points = solid.grid.rig, solid.field, solid.mesh().surface_points(_POINTS)
    source, spread = _light(scene)
    x, y, _ = points.mean(0) - source
    yaw = math.degrees(math.atan2(x, y))
    low, high = np.quantile(turned(points, yaw), [0.001, 0.999], axis=0)
    centre, size = (low + high) / 2, (high - low).max()
    _, distance, height = centre - turned(source[None], yaw)[0]
    facts = size / distance, height / distance, *(_BASELINE * spread / distance * [math.cos(math.radians(yaw)), 1])
    views = Views(*like.new_tensor([*np.clip(facts, *VIEW_LIMITS), tuning.roughness])[:, None])

    def local(places: np.ndarray) -> Tensor:
        return like.new_tensor((turned(places, yaw) - centre) / size)[None]

    inside = network.to(like.device)(views.outlines(local(points)), views)[:, 0]
    cells = cell_places(inside.shape[-1])[inside.flatten().cpu() > 0].numpy()
    grid = grid_around(
        rig, to_rays(rig, np.vstack([points[: len(cells) + 500], turned(cells * size + centre, -yaw)])), stage
    )
    logits = read_cube(inside, local(grid.places.reshape(-1, 3))).view(grid.shape)
    field = tuning.lifted_sharpness * (logits - tuning.lifted_level)
    # A part whose depth is in doubt is likely nowhere, and yet must be somewhere along its ray.
    outline = like.new_tensor(resampled(solid, grid).max(0))
    lacking = outline.clamp(max=_OPAQUE) - field.amax(0)
    return enclosed(field + torch.where(outline < _OPAQUE, lacking, lacking.relu()), grid)


def _light(scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    """The centroid of the pictures' light, and its standard deviation in x and z."""
    rig, light = scene.solid.grid.rig, scene.pictures.relu().sum((0, 1)).cpu().numpy() + 1e-9
    moments = []
    for profile, side in zip((light.sum(0), light.sum(1)), emitter_sides(rig)[::-1] * scene.window, strict=True):
        places = cell_centres((side / 2, -side / 2), len(profile))
        moments.append((np.average(places, weights=profile), np.cov(places, aweights=profile, ddof=0) ** 0.5))
    (x, z), spread = np.array(moments).T
    return rig.emitter.centre + np.array([x, 0, z]), spread
