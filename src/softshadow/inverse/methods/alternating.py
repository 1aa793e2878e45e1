"""The paper's Algorithms 1 and 2: an emitter in closed form, then a gradient step on everything else, in turn.

They differ from the printed ones in three ways. Layers multiply (see `physics.voxels`). The background is smooth and is
added to the photo, as in the paper's objective (12). The steps are Adam's, so that no step size depends on the rig.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch

from softshadow.inverse.emitter import unit_brightness
from softshadow.inverse.measurement import Measurement
from softshadow.inverse.methods.voxel_descent import Scene
from softshadow.physics.operator import Physics
from softshadow.physics.sensor import smooth_terms
from softshadow.physics.voxels import Voxels


@dataclass(frozen=True)
class Alternation:
    """Rates are Adam's, in each unknown's own unit."""

    steps: int = 120
    wall_side: int = 64  # pixels
    first_logit: float = -5  # nearly clear: layers at random occupancies would let no light through
    logit_spread: float = 0.3  # standard deviation, at the start
    logit_rate: float = 0.3
    background_rate: float = 0.002  # of the photo's RMS
    log_weight_rate: float = 0.05
    momenta: tuple[float, float] = 0.9, 0.9  # Adam's betas


def alternate(
    measurement: Measurement,
    shape: tuple[int, int, int],
    background: bool,
    seed: int,
    tuning: Alternation,
    advance: Callable[[], object],
) -> Scene:
    """Minimise ‖A(sigmoid z) f + b − y‖² over z, b and λ, where f is Tikhonov's solution of weight λ, clipped at 0.

    That is Algorithm 1. Without `background`, b stays 0, which is Algorithm 2.
    """
    small = measurement.coarsened(tuning.wall_side)
    physics = Physics(small.rig, 1).to(small.photos.device)
    kept = slice(None) if small.mask is None else small.mask.flatten()
    photo, gain = small.photo.flatten(0, 1)[kept], unit_brightness(physics.matrix())
    terms = smooth_terms(small.rig.wall.pixels, 2).flatten(0, 1).to(photo)[kept]
    noise = torch.randn(shape, generator=torch.Generator().manual_seed(seed)).to(photo)
    logits, smooth, log_weight = (
        tuning.logit_spread * noise + tuning.first_logit,
        photo.new_zeros(6, 3),
        photo.new_zeros(()),
    )
    rates = (
        (logits, tuning.logit_rate),
        (smooth, tuning.background_rate * background),
        (log_weight, tuning.log_weight_rate),
    )
    groups = [{"params": [part.requires_grad_()], "lr": rate} for part, rate in rates]
    optimiser = torch.optim.Adam(groups, betas=tuning.momenta, eps=1e-16)
    for _ in range(tuning.steps):
        matrix, light = gain * physics.matrix(Voxels(logits.detach().sigmoid()))[kept], photo - terms @ smooth
        gram = matrix.T @ matrix + log_weight.exp() * torch.eye(matrix.shape[1], device=photo.device)
        emitter = gain * torch.linalg.solve(gram, matrix.T @ light).clamp(min=0).view(*small.rig.emitter.pixels, 3)
        loss = (physics(emitter, Voxels(logits.sigmoid())).flatten(0, 1)[kept] - light).square().mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        advance()
    return Scene(Voxels(logits.detach().sigmoid()), emitter.detach(), loss.item())
