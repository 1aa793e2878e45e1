"""Checks that keep a wrong reconstruction from looking confident. Each takes a measurement of one photo."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import torch
from scipy.optimize import nnls
from torch import Tensor

from softshadow.geometry.mesh import Mesh
from softshadow.geometry.overlap import best_overlap
from softshadow.inverse.likelihood import background_terms
from softshadow.inverse.measurement import Measurement, estimate_noise
from softshadow.physics.operator import Physics
from softshadow.physics.outline import cast_outline
from softshadow.rig import Rig

Cause = Literal[
    "uneven flat",
    "cut off",
    "unusable frames",
    "no shadow",
    "mirrored",
    "upside down",
    "wrong rig",
    "poor fit",
    "unsettled",
    "edge of region",
    "untrained",
    "clipped",
    "moved",
]
# The thresholds were set on simulated scenes. Misfits are shares of the photo's RMS, beyond the noise.
_FAINTEST_SHADOW = 0.004  # the misfit of a wall with nothing before it
_WRONG_LIGHT = 0.03  # the misfit around the shadow
_WRONG_FIT = 0.045  # the misfit behind the occluder
_FLIPPED_LIGHT = 0.015  # a flip must also fit far better, so less of a misfit is enough to name it
_FLIP_GAIN = 2.5  # how many times better
POOR_SHARE = 0.4  # of the misfit with no occluder
_MUCH_CLIPPED = 0.2  # of the pixels
_PAST_REGION = 0.05  # of its side: a search's usual error
_CLOSE_SHARE = 0.15  # of the misfit with no occluder
_FATAL = "no shadow", "mirrored", "upside down", "wrong rig"
_WALL_SIDE = 24  # pixels
_FLIPS: dict[tuple[int, ...], list[Cause]] = {
    (): [],
    (1,): ["mirrored"],
    (0,): ["upside down"],
    (0, 1): ["upside down", "mirrored"],
}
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
class Diagnostic:
    """A reason not to trust a result. `cause` is a fixed name for programs, and `message` is for people."""

    cause: Cause
    message: str


@dataclass(frozen=True)
class Misfits:
    """Shares of the photo's norm: what the result leaves over, what noise would, and what is left with no occluder."""

    result: float
    noise: float
    without_occluder: float


def measure_misfits(measurement: Measurement, fit: Tensor, camera: Callable[[Tensor], Tensor]) -> Misfits:
    """Over the valid pixels, and in the photo as it was taken, which `camera` makes of the measurement's."""
    photo, bare = camera(measurement.photo), measurement.coarsened(None, 4)
    unshadowed = _residual(bare, Physics(bare.rig, 1).matrix(), degree=2)
    errors = measurement.rms(photo - camera(fit)), estimate_noise(photo, bare.mask), bare.rms(camera(unshadowed))
    return Misfits(*(error / measurement.rms(photo) for error in errors))


def check_photo(measurement: Measurement, occluder: Mesh, known: bool) -> list[Diagnostic]:
    """What is wrong with a photo for its rig. The checks are sharper if `occluder` is `known`, and not an estimate."""
    causes: list[Cause] = [] if has_shadow(measurement) else ["no shadow"]
    small = measurement.coarsened(_WALL_SIDE, 10)
    matrix, flipped = Physics(small.rig, 4).matrix(occluder), [_flipped(small, axes) for axes in _FLIPS]
    behind = [_beyond(one.rms(_residual(one, matrix, degree=0)), float(one.noise)) for one in flipped]
    if known and not causes:
        costs, least = behind, _WRONG_LIGHT
    else:
        costs, least = [_light_misfit(one.coarsened(None, 4)) for one in flipped], _FLIPPED_LIGHT
    if costs[0] > max(_FLIP_GAIN * min(costs), least):
        causes += list(_FLIPS.values())[np.argmin(costs)]
    elif costs[0] > _WRONG_LIGHT and behind[0] > _WRONG_FIT:
        causes.append("wrong rig")
    if measurement.mask is not None and 1 - measurement.mask.float().mean() > _MUCH_CLIPPED:
        causes.append("clipped")
    return [Diagnostic(cause, _MESSAGES[cause]) for cause in causes]


def check_fit(misfits: Misfits, share: float = POOR_SHARE) -> list[Diagnostic]:
    """Whether the result leaves much of the shadow unexplained."""
    shadow, left = _beyond(misfits.without_occluder, misfits.noise), _beyond(misfits.result, misfits.noise)
    message = (
        f"The result explains the shadow poorly: its misfit is {misfits.result:.1%}, against {misfits.noise:.1%} of "
        f"noise and {misfits.without_occluder:.1%} with no occluder. The rig is wrong, or the occluder is."
    )
    poor = left > max(share * shadow, 0.3 * misfits.noise, _FAINTEST_SHADOW)
    return [Diagnostic("poor fit", message)] if poor else []


def check_settled(rig: Rig, rough: Mesh, final: Mesh, most: float) -> list[Diagnostic]:
    """Whether a fit's late stages changed much of its outline. A wrong scene can fit well, but seldom holds still."""
    change = 1 - float(best_overlap(*(torch.from_numpy(cast_outline(rig, mesh)).float() for mesh in (rough, final))))
    message = (
        f"The photo hardly fixes the occluder's outline: {change:.0%} of it changed late in the fit. Thin parts may be "
        "lost or invented. More photos (--same-occluder) or a known picture (--emitter) would settle it."
    )
    return [Diagnostic("unsettled", message)] if change > most else []


def verdict(misfits: Misfits, warnings: list[Diagnostic], uncertainty: dict[str, float]) -> str:
    """One sentence that weighs the misfits and the warnings."""
    left = _unexplained(misfits)
    why = f"it leaves {min(left, 1):.0%} of the shadow unexplained, beyond the noise"
    if uncertainty:
        why += f", and its place is good to about {2000 * max(uncertainty.get(axis, 0) for axis in 'xyz'):.0f} mm"
    causes = ", ".join(dict.fromkeys(warning.cause for warning in warnings))
    if any(warning.cause in _FATAL for warning in warnings):
        return f"Do not trust this result: the photo or the rig is at fault ({causes})."
    if warnings:
        return f"Take this result as a rough guess: see its warnings ({causes}); {why}."
    return f"{'Trust' if left < _CLOSE_SHARE else 'Trust only the coarse shapes of'} this result: {why}."


def check_region(rig: Rig, occluder: Mesh, uncertainty: dict[str, float] | None = None) -> list[Diagnostic]:
    """Whether an occluder that was searched for crosses a face of the region, by more than twice its uncertainty."""
    region, slack = rig.occluder_region, [2 * (uncertainty or {}).get(axis, 0) for axis in "xyz"]
    beyond = ((occluder.bounds - [region.low, region.high]) * [[-1], [1]] - slack) / (region.high - region.low)
    return at_edge([f"{('low', 'high')[end]} {'xyz'[axis]}" for end, axis in np.argwhere(beyond > _PAST_REGION)])


def at_edge(sides: list[str]) -> list[Diagnostic]:
    """`sides` names the faces of the occluder region that a solution presses against."""
    message = (
        f"The occluder came out at the edge of the region ({', '.join(sides)}), so it may really lie beyond it. "
        "Widen the rig's occluder_region."
    )
    return [Diagnostic("edge of region", message)] if sides else []


def has_shadow(measurement: Measurement) -> bool:
    """Whether the photo has anything that neither an unshadowed wall, a smooth background nor noise explains."""
    small = measurement.coarsened(_WALL_SIDE, 4)
    left = small.rms(_residual(small, Physics(small.rig, 1).matrix(), degree=3))
    return _beyond(left, 1.15 * float(small.noise)) > _FAINTEST_SHADOW


def _residual(measurement: Measurement, matrix: Tensor, degree: int, weights: Tensor | None = None) -> Tensor:
    """The photo minus its best fit by a non-negative emitter and a background of this degree, on the CPU.

    `weights` is (rows, columns). A constant background is not negative either.
    """
    photo, terms = measurement.photo.double().cpu(), background_terms(measurement.rig.wall.pixels, degree)[0]
    light, terms = matrix.double() / matrix.max().clamp(min=1e-30), terms.flatten(1).T
    columns = torch.cat([light, terms, -terms] if degree else [light, terms], dim=1)
    scale = measurement.masked(torch.ones_like(photo[..., :1]) if weights is None else weights[..., None]).flatten(0, 1)
    basis, triangle = torch.linalg.qr(columns * scale)
    targets = (photo.flatten(0, 1) * scale).T @ basis
    solution = np.stack([nnls(triangle.numpy(), target, maxiter=100 * len(triangle))[0] for target in targets.numpy()])
    return photo - (columns @ torch.from_numpy(solution).T).view(photo.shape)


def _flipped(measurement: Measurement, axes: tuple[int, ...]) -> Measurement:
    mask = None if measurement.mask is None else measurement.mask.flip(axes)
    return replace(measurement, photos=measurement.photo.flip(axes)[None], mask=mask)


def _unexplained(misfits: Misfits) -> float:
    return _beyond(misfits.result, misfits.noise) / max(_beyond(misfits.without_occluder, misfits.noise), 1e-9)


def _beyond(error: float, noise: float) -> float:
    return math.sqrt(max(error**2 - noise**2, 0))


def _light_misfit(small: Measurement) -> float:
    """How far the wall outside the shadow is from any that the emitter could light, as a share of the photo."""
    matrix, weights, noise = Physics(small.rig, 1).matrix(), None, float(small.noise)
    for _ in range(8):
        # A shadow only ever darkens, so what lies under the fit counts less and less.
        left = _residual(small, matrix, 0, weights).mean(dim=-1)
        weights = (1 + (left.clamp(max=0) / math.hypot(0.02, 2 * noise)) ** 2).rsqrt()
    left = left if small.mask is None else left[small.mask.cpu()]
    return _beyond(float(left.abs().quantile(0.4)), 0.3 * noise)  # that quantile of the channels' mean noise
