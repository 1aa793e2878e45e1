"""From a fitted solid, whose outlines are right but whose depth is smeared, to the shape that most likely has them."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from softshadow.geometry.posing import turned
from softshadow.geometry.rays import emitter_sides, to_rays
from softshadow.inverse.solid.level import Scene
from softshadow.inverse.solid.shape import enclosed, grid_around, resampled, without_specks
from softshadow.inverse.solid.tuning import SolidTuning, Stage
from softshadow.models.lifting import CLOUD_POINTS, OUTLINE_SIDE, VIEW_LIMITS, Lifting, Views, cell_places, read_cube
from softshadow.physics.solid import CLEAR, Solid
from softshadow.rig import cell_centres

_POINTS = 4096
_MISFITS = 1e-3, 2e-2  # of the least rough fit, and of the roughest
_BASELINE = 1.3  # standard deviations of the light's spread over the emitter
_OPAQUE = 4.0  # logits


class LiftingFrame:
    """The frame in which the network sees a scene, and what it sees there."""

    def __init__(self, scene: Scene) -> None:
        solid, like = scene.solid, scene.solid.field
        self.points = without_specks(solid).mesh().surface_points(_POINTS)
        source, spread = _light(scene)
        x, y, _ = self.points.mean(0) - source
        self._yaw, self._like = math.degrees(math.atan2(x, y)), like
        low, high = np.quantile(turned(self.points, self._yaw), [0.001, 0.999], axis=0)
        self._centre, self.size = (low + high) / 2, (high - low).max()
        _, distance, height = self._centre - turned(source[None], self._yaw)[0]
        baselines = _BASELINE * spread * [math.cos(math.radians(self._yaw)), 1]
        slopes = np.clip(np.array([self.size, height, *baselines]) / distance, *VIEW_LIMITS)
        roughness = np.clip(math.log(scene.misfit / _MISFITS[0], _MISFITS[1] / _MISFITS[0]), 0, 1)
        self.views = Views(*like.new_tensor([*slopes, roughness, 1])[:, None])
        self.cloud = self.local(scene.cloud[np.linspace(0, len(scene.cloud) - 1, CLOUD_POINTS).astype(int)])
        sources, pixels = (self.placed(part.reshape(-1, 3)) for part in self.views.rays())
        self.outlines = _highest(solid, sources, pixels).sigmoid().view(1, len(sources), OUTLINE_SIDE, OUTLINE_SIDE)

    def local(self, points: np.ndarray) -> Tensor:
        """(n, 3) points of the rig as (1, n, 3) in this frame."""
        return self._like.new_tensor((turned(points, self._yaw) - self._centre) / self.size)[None]

    def placed(self, points: Tensor) -> np.ndarray:
        return turned(points.double().cpu().numpy() * self.size + self._centre, -self._yaw)


def lifted(scene: Scene, stage: Stage, network: Lifting, tuning: SolidTuning) -> Solid:
    """The network's shape on a stage's grid: its body, and whatever is too thin to have one but is likely a surface."""
    frame, solid = LiftingFrame(scene), without_specks(scene.solid)
    rig, like = solid.grid.rig, solid.field
    lift = network.to(like.device).both_ways if tuning.mirror_too else network.to(like.device)
    inside, surface = lift(frame.outlines, frame.views, frame.cloud)[0]
    density = surface.flatten().softmax(0).view_as(surface)
    cube = torch.maximum(inside - tuning.body_level, (density / density.square().sum()).log() - tuning.surface_level)
    cells = frame.placed(cell_places(len(cube))[cube.flatten().cpu() > 0])
    grid = grid_around(rig, to_rays(rig, np.vstack([frame.points[: len(cells) + 500], cells])), stage)
    places = frame.local(grid.places.reshape(-1, 3))
    places = places + tuning.hull_bias * frame.views.along(places)
    field = tuning.lifted_sharpness * read_cube(cube[None], places).view(grid.shape)
    # A part whose depth is in doubt is likely nowhere, and yet must be somewhere along its ray.
    outline = like.new_tensor(resampled(solid, grid).max(0))
    lacking = outline.clamp(max=_OPAQUE) - field.amax(0)
    excess = -lacking.where(outline < _OPAQUE, 0)
    return enclosed(field + tuning.kept_parts * lacking.relu() - tuning.kept_gaps * excess.relu(), grid)


def _highest(solid: Solid, sources: np.ndarray, targets: np.ndarray) -> Tensor:
    """The largest value of the field on the line from each source through each target, (sources, targets)."""
    grid, tensor = solid.grid, solid.field.new_tensor
    starts, steps = tensor(sources - grid.rig.emitter.centre)[:, None], tensor(targets - sources[:, None])
    across = steps[..., ::2] / steps[..., 1:2].clamp(min=1e-6)
    depths = tensor(1 / (grid.parallaxes + 1 / grid.rig.distance))[:, None, None, None]
    slopes = across + (starts[..., ::2] - starts[..., 1:2] * across) / depths
    middles = tensor(grid.centre[:0:-1] + np.outer(grid.parallaxes, grid.shear[::-1]))[:, None, None]
    places = (slopes - middles) / tensor((grid.step * grid.shape)[:0:-1] / 2)
    return functional.grid_sample(solid.field[:, None] - CLEAR, places, align_corners=False)[:, 0].amax(0) + CLEAR


def _light(scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    """The centroid of the pictures' light, and its standard deviation in x and z."""
    rig, light = scene.solid.grid.rig, scene.pictures.relu().sum((0, 1)).cpu().numpy() + 1e-9
    moments = []
    for profile, side in zip((light.sum(0), light.sum(1)), emitter_sides(rig)[::-1] * scene.window, strict=True):
        places = cell_centres((side / 2, -side / 2), len(profile))
        moments.append((np.average(places, weights=profile), np.cov(places, aweights=profile, ddof=0) ** 0.5))
    (x, z), spread = np.array(moments).T
    return rig.emitter.centre + np.array([x, 0, z]), spread
