"""The voxel method: occluder and emitter from one photo, with no training.

Many free layers fit any photo, and give noise. So the default algorithm finds the occluder's outline in a single
layer, from several starts and at several depths; sharpens it; and only then grows it to the full grid.
"""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Annotated, Literal

import numpy as np
import torch
from pydantic import Field
from scipy import ndimage
from torch import Tensor

from softshadow.geometry.mesh import NOTHING
from softshadow.inverse.diagnostics import at_edge, has_shadow
from softshadow.inverse.estimate import Estimate
from softshadow.inverse.likelihood import VAGUE, Likelihood
from softshadow.inverse.measurement import Measurement, stretched
from softshadow.inverse.methods.alternating import Alternation, alternate
from softshadow.inverse.methods.base import Method
from softshadow.inverse.methods.known import EmitterMethod
from softshadow.inverse.methods.voxel_descent import Descent, Scene, Stage
from softshadow.physics.operator import Physics
from softshadow.physics.voxels import Voxels
from softshadow.rig import Rig, cell_centres
from softshadow.runtime.threads import single_threaded

GRID, PAPER_GRID = (48, 9, 48), (16, 5, 16)
_Side = Annotated[int, Field(ge=4, le=128)]
_SHARPEN = Stage(wall_side=48, emitter_side=28, steps=250, rate=0.1)
_GROW = Stage(wall_side=40, emitter_side=24, steps=80, rate=0.07)
_OUTLINE = Stage(32, 16, 400, 0.2, model_error=0.01, residual_share=0.15, emitter_tv=0.5, occluder_tv=4, annealed=True)


@dataclass(frozen=True)
class Schedule:
    """The default algorithm's descents. The defaults were chosen on simulated scenes."""

    outline: Stage = _OUTLINE
    sharpen: Stage = _SHARPEN
    grow: Stage = _GROW
    # Each start: whether it allows a background, its glow's width as a share of the frame, and whether it slides.
    starts: tuple[tuple[bool, float, bool], ...] = (
        (False, 0.25, True),
        (False, 0.4, True),
        (False, 0.3, False),
        (True, 0.3, False),
    )
    outline_cells: int = 32  # along each side of the first layer
    edge_share: float = 0.3  # of a border of the grid that is filled, past which the occluder may go on beyond it
    other_depths: tuple[float, ...] = 0.2, 0.8  # as shares of the way through the region
    # A background, or a choice of depth, lowers the loss of any photo. To be believed it must lower it to this share.
    background_gain: float = 0.3
    depth_gain: float = 0.6
    roundnesses: tuple[float, ...] = 0.35, 0.9  # a part's thickness over its width: a plate, or a solid

    @property
    def steps(self) -> int:
        outlines = (len(self.starts) + len(self.other_depths)) * self.outline.steps
        return outlines + 2 * self.sharpen.steps + len(self.roundnesses) * self.grow.steps


class Voxel(Method):
    """The objective is `Descent`'s, or for the paper's algorithms `alternate`'s."""

    title = "the voxel method"

    algorithm: Literal["joint", "paper-1", "paper-2"] = "joint"
    grid: tuple[_Side, Annotated[int, Field(ge=1, le=16)], _Side] | None = None
    schedule: Schedule = Field(default=Schedule(), exclude=True)
    alternation: Alternation = Field(default=Alternation(), exclude=True)

    @torch.enable_grad()
    def __call__(self, measurement: Measurement, physics: Physics) -> Estimate:
        if not has_shadow(measurement):
            return EmitterMethod().behind(NOTHING, measurement, physics)
        joint = self.algorithm == "joint"
        columns, count, rows = self.grid or (GRID if joint else PAPER_GRID)
        depths, cells = cell_centres(measurement.rig.occluder_region.y, count), (rows, columns)
        with self.bar("fitting voxels", (self.schedule if joint else self.alternation).steps, " steps") as bar:
            if joint:
                scene, lit, notes = self._jointly(measurement, physics, depths, cells, bar.update)
            else:
                lit, notes = self.algorithm == "paper-1", []
                scene = alternate(measurement, (count, *cells), lit, self.seed, self.alternation, bar.update)
        emitter, _, background = _render(measurement, physics, scene, lit)
        outline = scene.voxels.occupancy.amax(dim=0) > 0.5
        borders = {"low x": outline[:, 0], "high x": outline[:, -1], "low z": outline[-1], "high z": outline[0]}
        sides = [side for side, border in borders.items() if border.float().mean() > self.schedule.edge_share]
        return Estimate(scene.voxels, emitter, background[None], warnings=at_edge(sides), notes=notes)

    def _jointly(
        self,
        measurement: Measurement,
        physics: Physics,
        depths: np.ndarray,
        cells: tuple[int, int],
        advance: Callable[[], object],
    ) -> tuple[Scene, bool, list[str]]:
        """The scene; whether it needed a background; and notes for the user."""
        rig, plan = measurement.rig, self.schedule

        @single_threaded()
        def outline(share: float, lit: bool, width: float, slide: bool) -> Scene:
            descent = Descent(measurement, plan.outline, lit, advance)
            start = descent.start(np.interp([share], (0, 1), rig.occluder_region.y), width)
            return descent(start, (plan.outline_cells, plan.outline_cells), slide)

        def refilled(scene: Scene) -> Measurement:
            if measurement.mask is None:
                return measurement
            _, light, background = _render(measurement, physics, scene, lit)
            return measurement.refilled(light + background)

        middle = {start: outline(0.5, *start) for start in plan.starts}
        start = min(middle, key=lambda start: middle[start].loss / (plan.background_gain if start[0] else 1))
        scene, lit = min((outline(share, *start) for share in plan.other_depths), key=attrgetter("loss")), start[0]
        if scene.loss < plan.depth_gain * middle[start].loss:
            depth = scene.voxels.depths_in(rig)[0]
            note = f"Of three depths tried, y = {depth:.3f} m fitted clearly best. It is a rough value."
        else:
            scene = middle[start]
            note = (
                "The photo does not fix the occluder's depth, so it stands in the middle of the region. "
                "Its size follows from that depth."
            )

        sharpen = Descent(refilled(scene), plan.sharpen, lit, advance)
        # A sloping background looks like a slide, so only a photo without one can say how far to go.
        scene = min((sharpen(scene, cells, slide) for slide in {False, not lit}), key=attrgetter("loss"))
        grow = Descent(refilled(scene), plan.grow, lit, advance)
        solids = [grow(_inflated(rig, scene, depths, roundness), cells, False) for roundness in plan.roundnesses]
        return min(solids, key=attrgetter("misfit")), lit, [note]


def _render(measurement: Measurement, physics: Physics, scene: Scene, lit: bool) -> tuple[Tensor, Tensor, Tensor]:
    """At the rig's own pixels: the scene's emitter, its light on the wall, and the background that is left if `lit`."""
    emitter = stretched(scene.emitter, measurement.rig.emitter.pixels)
    light = physics(emitter, scene.voxels)
    least_squares = Likelihood(torch.ones_like(light[..., 0]), measurement.mask, (VAGUE,) * 3 if lit else ())
    return emitter, light, least_squares.background(measurement.channels - light.movedim(-1, 0)).movedim(0, -1)


def _inflated(rig: Rig, flat: Scene, depths: np.ndarray, roundness: float) -> Scene:
    """One layer as a solid on the grid: it casts the same shadow, and is thicker where it is wider."""
    region, outline = rig.occluder_region, flat.voxels.occupancy[0].cpu().numpy()
    pitch = np.array([np.ptp(region.z), np.ptp(region.x)]) / outline.shape
    inside = ndimage.distance_transform_edt(np.pad(outline > 0.5, 1), pitch)[1:-1, 1:-1]
    # The upper surface of the union of the balls that fit inside the outline.
    height = np.zeros_like(inside)
    for radius in np.linspace(0, inside.max(), 12, endpoint=False)[1:] if inside.any() else ():
        apart = ndimage.distance_transform_edt(inside < radius, pitch)
        height = np.maximum(height, np.sqrt(np.maximum(radius**2 - apart**2, 0)))
    z, x = cell_centres(region.z[::-1], len(outline)), cell_centres(region.x, outline.shape[1])
    spacing, layers = np.ptp(region.y) / len(depths), []
    (middle,) = flat.voxels.depths_in(rig)
    nearest = abs(depths - middle).argmin()
    for index, depth in enumerate(depths):
        scale, source = middle / depth, rig.emitter.centre
        rows = (z[0] - source[2] - (z - source[2]) * scale) / pitch[0]
        columns = (source[0] + (x - source[0]) * scale - x[0]) / pitch[1]
        cone = ndimage.map_coordinates(
            outline, np.meshgrid(rows, columns, indexing="ij"), order=1, mode="grid-constant"
        )
        filled = ((roundness * height - abs(depth - middle)) / spacing + 0.5).clip(0, 1)
        layers.append(cone * (1 if index == nearest else filled))
    return Scene(Voxels(torch.tensor(np.stack(layers)).to(flat.emitter), depths), flat.emitter)
