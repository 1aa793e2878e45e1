"""The voxel method: occluder and emitter from one photo, with no training.

Many free layers fit any photo, and give noise. So the default algorithm finds the occluder's outline in a single
layer, from several starts and at several depths; sharpens it; and only then grows it to the full grid.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from tqdm import tqdm

from softshadow.geometry.mesh import NOTHING, Mesh
from softshadow.geometry.meshing import grid_surface
from softshadow.inverse import alternating
from softshadow.inverse.clipping import refilled, unclipped
from softshadow.inverse.emitter import EmitterFit, unmixed
from softshadow.inverse.joint import Guess, JointFit, Stage, solid_parts, stretched_emitter
from softshadow.inverse.options import Options
from softshadow.physics.layers import Layers
from softshadow.physics.sensor import smooth_terms
from softshadow.rig import Rig, cell_centres

GRID, PAPER_GRID = (48, 9, 48), (16, 5, 16)
_OUTLINE = Stage(
    (32, 16), steps=400, rate=0.2, error=0.01, caution=0.15, emitter_edges=0.5, occluder_edges=4, fresh=True
)
_SHARPEN = Stage((48, 28), steps=250, rate=0.1, error=0.004, caution=0.4, emitter_edges=1.5, occluder_edges=12)
_GROW = Stage((40, 24), steps=80, rate=0.07, error=0.004, caution=0.4, emitter_edges=1.5, occluder_edges=12)
# Each start: whether it allows a background, the width of its glow, and whether it slides.
_STARTS = (False, 0.25, True), (False, 0.4, True), (False, 0.3, False), (True, 0.3, False)
_OTHER_DEPTHS = 0.2, 0.8  # as shares of the way through the region
# A background, or a choice of depth, lowers the loss of any photo. To be believed it must lower it to this share.
_BACKGROUND_GAIN, _DEPTH_GAIN = 0.3, 0.6
_ROUNDNESSES = 0.35, 0.9  # a part's thickness over its width: a plate, or a solid


@dataclass(frozen=True)
class VoxelFit:
    """`sides` names the faces of the region that the occluder presses against."""

    occluder: Mesh
    light: EmitterFit
    sides: list[str]
    notes: list[str]


def fit_voxels(
    rig: Rig, photo: Tensor, options: Options, progress: bool = False, clipped: Tensor | None = None
) -> VoxelFit:
    """`clipped` pixels must have been filled in. Each stage fills them anew from its fit, for the next."""
    photo, joint = unmixed(photo, rig), options.algorithm == "joint"
    columns, count, rows = options.grid or (GRID if joint else PAPER_GRID)
    depths, cells = cell_centres(rig.occluder_region.y, count), (rows, columns)
    steps = (len(_STARTS) + len(_OTHER_DEPTHS)) * _OUTLINE.steps + 2 * _SHARPEN.steps + len(_ROUNDNESSES) * _GROW.steps
    with (
        tqdm(
            desc="fitting voxels", total=steps if joint else alternating.STEPS, disable=not progress, leave=False
        ) as bar,
        torch.enable_grad(),
    ):
        if joint:
            guess, lit, notes = _fit_jointly(rig, photo, clipped, depths, cells, bar.update)
        else:
            lit, notes = options.algorithm == "paper-1", []
            guess = alternating.alternate(rig, photo, clipped, depths, cells, lit, options.seed, bar.update)
    light = _light(rig, photo, guess, lit, clipped)
    return VoxelFit(_surface(rig, guess.occupancy), light, _sides(guess.occupancy), notes)


def _fit_jointly(
    rig: Rig,
    photo: Tensor,
    clipped: Tensor | None,
    depths: np.ndarray,
    cells: tuple[int, int],
    advance: Callable[[], object],
) -> tuple[Guess, bool, list[str]]:
    """The guess, with its emitter at the photo's exposure; whether it needed a background; and notes for the user."""

    def outline(share: float, lit: bool, width: float, slide: bool) -> Guess:
        depth = np.interp([share], (0, 1), rig.occluder_region.y)
        fit = JointFit(rig, photo, clipped, _OUTLINE, depth, (32, 32), lit)
        return fit.descend(fit.start(width), slide, advance)

    def refill(photo: Tensor, guess: Guess, stage: Stage) -> Tensor:
        if clipped is None:
            return photo
        brightness = JointFit(rig, photo, clipped, stage, guess.depths, cells, lit).brightness
        light = _light(rig, photo, replace(guess, emitter=guess.emitter * brightness), lit, clipped)
        return refilled(photo, clipped, unmixed(light.fit, rig))

    middle = {start: outline(0.5, *start) for start in _STARTS}
    start = min(middle, key=lambda start: middle[start].loss / (_BACKGROUND_GAIN if start[0] else 1))
    guess, lit = min((outline(share, *start) for share in _OTHER_DEPTHS), key=attrgetter("loss")), start[0]
    if guess.loss < _DEPTH_GAIN * middle[start].loss:
        note = f"Of three depths tried, y = {guess.depths[0]:.3f} m fitted clearly best. It is a rough value."
    else:
        guess = middle[start]
        note = (
            "The photo does not fix the occluder's depth, so it stands in the middle of the region. "
            "Its size follows from that depth."
        )

    photo = refill(photo, guess, _OUTLINE)
    fit = JointFit(rig, photo, clipped, _SHARPEN, guess.depths, cells, lit)
    # A sloping background looks like a slide, so only a photo without one can say how far to go.
    guess = min((fit.descend(guess, slide, advance) for slide in {False, not lit}), key=attrgetter("loss"))
    fit = JointFit(rig, refill(photo, guess, _SHARPEN), clipped, _GROW, depths, cells, lit)
    solids = [fit.descend(_inflated(rig, guess, depths, roundness), False, advance) for roundness in _ROUNDNESSES]
    guess = min(solids, key=attrgetter("misfit"))
    return replace(guess, emitter=guess.emitter * fit.brightness), lit, [note]


def _inflated(rig: Rig, flat: Guess, depths: np.ndarray, roundness: float) -> Guess:
    """One layer as a solid on the grid: it casts the same shadow, and is thicker where it is wider."""
    region, outline = rig.occluder_region, flat.occupancy[0].cpu().numpy()
    pitch = np.array([np.ptp(region.z), np.ptp(region.x)]) / outline.shape
    inside = ndimage.distance_transform_edt(np.pad(outline > 0.5, 1), pitch)[1:-1, 1:-1]
    # The upper surface of the union of the balls that fit inside the outline.
    height = np.zeros_like(inside)
    for radius in np.linspace(0, inside.max(), 12, endpoint=False)[1:] if inside.any() else ():
        apart = ndimage.distance_transform_edt(inside < radius, pitch)
        height = np.maximum(height, np.sqrt(np.maximum(radius**2 - apart**2, 0)))
    z, x = cell_centres(region.z[::-1], len(outline)), cell_centres(region.x, outline.shape[1])
    spacing, layers = np.ptp(region.y) / len(depths), []
    nearest = abs(depths - flat.depths[0]).argmin()
    for index, depth in enumerate(depths):
        scale, source = flat.depths[0] / depth, rig.emitter.centre
        rows = (z[0] - source[2] - (z - source[2]) * scale) / pitch[0]
        columns = (source[0] + (x - source[0]) * scale - x[0]) / pitch[1]
        cone = ndimage.map_coordinates(
            outline, np.meshgrid(rows, columns, indexing="ij"), order=1, mode="grid-constant"
        )
        filled = ((roundness * height - abs(depth - flat.depths[0])) / spacing + 0.5).clip(0, 1)
        layers.append(cone * (1 if index == nearest else filled))
    return Guess(torch.tensor(np.stack(layers)).to(flat.occupancy), depths, flat.emitter)


def _surface(rig: Rig, occupancy: Tensor) -> Mesh:
    """The surface around the occupied voxels, without stray specks. It has no faces if all are nearly clear."""
    field = occupancy.cpu().numpy()[:, ::-1].transpose(2, 0, 1)
    if field.max() < 0.05:
        return NOTHING
    level = field.max() / 2
    speck = (field > level) & ~solid_parts(field > level)
    return grid_surface(np.where(speck, 0, field), rig.occluder_region.low, rig.occluder_region.high, level)


def _light(rig: Rig, photo: Tensor, guess: Guess, lit: bool, clipped: Tensor | None = None) -> EmitterFit:
    """The guess's photo at the rig's own pixels, in the camera's colours."""
    emitter = stretched_emitter(guess.emitter, rig.emitter.pixels)
    _, rows, columns = guess.occupancy.shape
    light = Layers(rig, guess.depths, (rows, columns), photo.device).forward(guess.occupancy, emitter)
    terms = smooth_terms(rig.wall.pixels, 2).to(photo)
    kept, left_over = (unclipped(part, clipped).flatten(0, 1) for part in (terms, photo - light))
    background = terms @ torch.linalg.lstsq(kept, left_over).solution * lit
    mix = photo.new_tensor(rig.wall.colour_mix).T
    return EmitterFit(emitter, (light + background) @ mix, background @ mix, None)


def _sides(occupancy: Tensor) -> list[str]:
    outline = occupancy.amax(dim=0) > 0.5
    borders = {"low x": outline[:, 0], "high x": outline[:, -1], "low z": outline[-1], "high z": outline[0]}
    return [side for side, border in borders.items() if border.float().mean() > 0.3]
