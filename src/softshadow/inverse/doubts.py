"""Checks that keep a wrong reconstruction from looking confident.

The thresholds were set on simulated scenes.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from scipy.optimize import nnls
from torch import Tensor

from softshadow.geometry.mesh import Mesh
from softshadow.inverse.clipping import clipped_at, unclipped
from softshadow.inverse.coarse import coarsened
from softshadow.inverse.emitter import unmixed
from softshadow.inverse.spectrum import estimate_noise
from softshadow.physics.sensor import smooth_terms
from softshadow.physics.transport import Transport
from softshadow.rig import Rig

Cause = Literal[
    "no shadow", "mirrored", "upside down", "wrong rig", "poor fit", "edge of region", "untrained", "clipped"
]
_FLIPS = (), (1,), (0,), (0, 1)
_FAINTEST_SHADOW = 0.004
_WRONG_LIGHT, _WRONG_FIT = 0.03, 0.045
_FLIPPED_LIGHT = 0.015  # a flip must also fit far better, so less of a misfit is enough to name it
_POOR_SHARE = 0.4
_MUCH_CLIPPED = 0.2
_FLIP_CAUSES: tuple[Cause, Cause] = "upside down", "mirrored"
_MESSAGES = {
    "no shadow": "The photo shows no shadow: a wall with nothing before it fits as well, so this result means "
    "nothing. Check that the occluder's shadow falls on the photographed part of the wall.",
    "mirrored": "The photo looks mirrored: it fits the rig far better with left and right swapped. "
    "Its columns must run toward +x.",
    "upside down": "The photo looks upside down: it fits the rig far better with top and bottom swapped. "
    "If its file holds the bottom row first, give --bottom-row-first.",
    "wrong rig": "The light on the wall is not spread as this rig says it must be. The rig may be the wrong one, or "
    "need `softshadow calibrate`; or strong stray light falls on the wall.",
    "clipped": f"Over {_MUCH_CLIPPED:.0%} of the photo is clipped and was left out, so the result rests on the "
    "rest. Take it again with less exposure.",
}


@dataclass(frozen=True)
class Doubt:
    """A reason not to trust a result. `cause` is a fixed name for programs, and `message` is for people."""

    cause: Cause
    message: str


@dataclass(frozen=True)
class Misfits:
    """Shares of the photo's norm: what the result leaves over, what noise would, and what is left with no occluder."""

    result: float
    noise: float
    without_occluder: float


def measure_misfits(rig: Rig, photo: Tensor, fit: Tensor, clipped: Tensor | None = None) -> Misfits:
    """Over the pixels that are not `clipped`."""
    photo, fit = photo.double().cpu(), fit.double().cpu()
    bare_rig, _ = coarsened(rig, photo, max(rig.wall.pixels), 4)
    left_over = _left_over(Transport(bare_rig).matrix, unmixed(photo, rig), 2, clipped)
    left_over = left_over @ photo.new_tensor(rig.wall.colour_mix).T
    norm = float(unclipped(photo, clipped).norm())
    noise = estimate_noise(photo) * math.sqrt(photo.numel())
    return Misfits(float(unclipped(photo - fit, clipped).norm()) / norm, noise / norm, float(left_over.norm()) / norm)


def photo_doubts(rig: Rig, photo: Tensor, occluder: Mesh, known: bool, clipped: Tensor | None = None) -> list[Doubt]:
    """What is wrong with a photo for this rig. The checks are sharper if `occluder` is `known`, and not an estimate."""
    photo = unmixed(photo.double().cpu(), rig)
    causes: list[Cause] = [] if has_shadow(rig, photo, clipped) else ["no shadow"]
    behind = _shadow_misfits(rig, photo, occluder, clipped)
    if known and not causes:
        costs, least = behind, _WRONG_LIGHT
    else:
        costs, least = [_light_misfit(rig, *_flipped(photo, clipped, axes)) for axes in _FLIPS], _FLIPPED_LIGHT
    best = int(np.argmin(costs))
    if costs[0] > max(2.5 * costs[best], least):
        causes += [_FLIP_CAUSES[axis] for axis in _FLIPS[best]]
    elif costs[0] > _WRONG_LIGHT and behind[0] > _WRONG_FIT:
        causes.append("wrong rig")
    if clipped is not None and clipped.float().mean() > _MUCH_CLIPPED:
        causes.append("clipped")
    return [Doubt(cause, _MESSAGES[cause]) for cause in causes]


def fit_doubts(misfits: Misfits) -> list[Doubt]:
    """Whether the result leaves much of the shadow unexplained."""
    shadow, left = _beyond(misfits.without_occluder, misfits.noise), _beyond(misfits.result, misfits.noise)
    if left <= max(_POOR_SHARE * shadow, 0.3 * misfits.noise, _FAINTEST_SHADOW):
        return []
    message = (
        f"The result explains the shadow poorly: its misfit is {misfits.result:.1%}, against {misfits.noise:.1%} of "
        f"noise and {misfits.without_occluder:.1%} with no occluder. The rig is wrong, or the occluder is."
    )
    return [Doubt("poor fit", message)]


def edge_doubts(sides: list[str]) -> list[Doubt]:
    """`sides` names the faces of the occluder region that a solution presses against."""
    message = (
        f"The occluder came out at the edge of the region ({', '.join(sides)}), so it may really lie beyond it. "
        "Widen the rig's occluder_region."
    )
    return [Doubt("edge of region", message)] if sides else []


def sides_crossed(rig: Rig, occluder: Mesh) -> list[str]:
    """The faces of the region that a placed occluder crosses by more than a search's usual error."""
    region = rig.occluder_region
    beyond = (occluder.bounds - [region.low, region.high]) * [[-1], [1]] / (region.high - region.low)
    return [f"{('low', 'high')[end]} {'xyz'[axis]}" for end, axis in np.argwhere(beyond > 0.05)]


def _left_over(
    matrix: Tensor, photo: Tensor, degree: int, clipped: Tensor | None, weights: Tensor | None = None
) -> Tensor:
    """The photo minus its best fit by a non-negative emitter and a background of this degree.

    It is zero where `clipped`. `weights` is (rows, columns). A constant background is not negative either.
    """
    terms = smooth_terms((photo.shape[0], photo.shape[1]), degree).flatten(0, 1)
    light = matrix.double() / matrix.max().clamp(min=1e-30)
    columns, values = torch.cat([light, terms, -terms] if degree else [light, terms], dim=1), photo.flatten(0, 1)
    scale = torch.ones_like(photo[..., :1]) if weights is None else weights[..., None]
    scale = unclipped(scale, clipped).reshape(-1, 1)
    basis, triangle = torch.linalg.qr(columns * scale)
    targets = (basis.T @ (values * scale)).T.numpy() / float(values.norm())
    solution = np.stack([nnls(triangle.numpy(), target, maxiter=100 * len(triangle))[0] for target in targets], axis=1)
    return unclipped(photo - (columns @ torch.from_numpy(solution) * values.norm()).reshape(photo.shape), clipped)


def has_shadow(rig: Rig, photo: Tensor, clipped: Tensor | None = None) -> bool:
    """Whether the photo has anything that neither an unshadowed wall, a smooth background nor noise explains."""
    small_rig, small, noise = _reduced(rig, photo.cpu(), 4)
    left = _left_over(Transport(small_rig).matrix, small, 3, clipped_at(clipped, small_rig.wall.pixels))
    return _beyond(float(left.square().mean().sqrt()), 1.15 * noise) > _FAINTEST_SHADOW


def _reduced(rig: Rig, photo: Tensor, emitter_side: int) -> tuple[Rig, Tensor, float]:
    """A coarse rig, its photo with a mean square of 1, and the noise that is left in that."""
    small_rig, small = coarsened(rig, photo, 24, emitter_side)
    level = float(small.square().mean().sqrt())
    return small_rig, small.double() / level, estimate_noise(photo) / level * math.sqrt(small.numel() / photo.numel())


def _flipped(photo: Tensor, clipped: Tensor | None, axes: tuple[int, ...]) -> tuple[Tensor, Tensor | None]:
    return photo.flip(axes), None if clipped is None else clipped.flip(axes)


def _beyond(error: float, noise: float) -> float:
    return math.sqrt(max(error**2 - noise**2, 0))


def _light_misfit(rig: Rig, photo: Tensor, clipped: Tensor | None) -> float:
    """How far the wall outside the shadow is from any that the emitter could light, as a share of the photo."""
    small_rig, small, noise = _reduced(rig, photo, 4)
    matrix, weights = Transport(small_rig).matrix, torch.ones(small.shape[:2], dtype=torch.float64)
    clipped = clipped_at(clipped, small_rig.wall.pixels)
    for _ in range(8):
        # A shadow only ever darkens, so what lies under the fit counts less and less.
        left = _left_over(matrix, small, 0, clipped, weights).mean(dim=-1)
        weights = 1 / (1 + (left.clamp(max=0) / math.hypot(0.02, 2 * noise)) ** 2).sqrt()
    left = left if clipped is None or clipped.all() else left[~clipped.cpu()]
    return _beyond(float(left.abs().quantile(0.4)), 0.3 * noise)  # that quantile of the channels' mean noise


def _shadow_misfits(rig: Rig, photo: Tensor, occluder: Mesh, clipped: Tensor | None) -> list[float]:
    """The misfit behind an occluder, for each of `_FLIPS`."""
    small_rig, small, noise = _reduced(rig, photo, 10)
    matrix = Transport(small_rig, occluder, samples=4).matrix
    flips = (_flipped(small, clipped_at(clipped, small_rig.wall.pixels), axes) for axes in _FLIPS)
    return [_beyond(float(_left_over(matrix, one, 0, mask).square().mean().sqrt()), noise) for one, mask in flips]
