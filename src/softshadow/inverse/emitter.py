"""The emitter behind a known occluder: the paper's stage 3, and its Tikhonov solution (equation 9)."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from torch import Tensor

from softshadow.inverse.linear import Equations, Levels, LinearModel
from softshadow.inverse.variation import solve_variation
from softshadow.physics.transport import Transport
from softshadow.rig import Rig

Prior = Literal["tv", "tikhonov"]
_LEAST_ERROR = 1e-3  # of the matrix
_FIRST_ERROR = 0.02  # of a pixel: the first fit is cautious, so that what it leaves over is the model's error


@dataclass(frozen=True)
class EmitterFit:
    """An emitter, the photo that it would give, and the background within that photo; and the prior's weight."""

    emitter: Tensor
    fit: Tensor
    background: Tensor
    weight: float | None


def solve_emitter(
    transport: Transport, photo: Tensor, prior: Prior = "tv", weight: float | None = None, clipped: Tensor | None = None
) -> EmitterFit:
    """Minimise ½‖A f + b − y‖² + weight · prior(f) over the emitter f and a smooth background b.

    The norm counts each frequency of the photo by how far it can be trusted (see `linear`). "tv" is total variation
    with f ≥ 0. "tikhonov" is half the squared steps between pixels plus a little of ‖f‖², solved in closed form.
    The weight does not depend on the exposure, and by default comes from the photo. `clipped` pixels are left out.
    """
    model = LinearModel(transport.matrix, unmixed(photo, transport.rig), transport.rig.emitter.pixels, clipped)
    equations, levels = _settle(model)
    if prior == "tikhonov":
        weight = weight or 1 / levels.detail
        unknowns = equations.solve(replace(levels, detail=1 / weight))
    else:
        weight = weight or _variation_weight(levels)
        unknowns = solve_variation(equations, levels, weight, steps=150)
    emitter, fit, background = model.images(unknowns)
    mix = photo.new_tensor(transport.rig.wall.colour_mix).T
    return EmitterFit(emitter, fit @ mix, background @ mix, weight)


def _settle(model: LinearModel, rounds: int = 3) -> tuple[Equations, Levels]:
    """Learn how far each frequency can be trusted, by fitting, looking at what is left over, and fitting again.

    The fits are non-negative and have few edges, so they cannot hide the model's error as a free emitter would.
    """
    equations = model.equations(model.variances(_LEAST_ERROR) + _FIRST_ERROR**2)
    levels = equations.learn()
    for _ in range(rounds):
        _, fit, _ = model.images(solve_variation(equations, levels, _variation_weight(levels), steps=60))
        equations = model.equations(model.variances(_LEAST_ERROR, fit))
        levels = equations.learn(levels)
    return equations, levels


def samples_for(rig: Rig, sources: int = 128) -> int:
    """Source points along a pixel that make about so many across the emitter. The default hides their steps."""
    return max(1, round(sources / math.sqrt(math.prod(rig.emitter.pixels))))


def unmixed(photo: Tensor, rig: Rig) -> Tensor:
    """The photo in the emitter's colours, in which the three channels are three separate problems."""
    return photo @ photo.new_tensor(rig.wall.colour_mix).inverse().T


def _variation_weight(levels: Levels) -> float:
    """One over the typical step, as for any Laplace prior, but lower where the photo leaves most pixels open.

    There TV would flatten the picture instead of sharpening it. The constants come from simulated scenes.
    """
    return 5.7 * max(levels.freedom, 1e-3) ** 0.75 / math.sqrt(levels.detail)
