"""The paper's Algorithms 1 and 2: an emitter in closed form, then a gradient step on everything else, in turn.

They differ from the printed ones in three ways. Layers multiply (see `physics.layers`). The background is smooth and is
added to the photo, as in the paper's objective (12). The steps are Adam's, so that no step size depends on the rig.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from softshadow.inverse.clipping import clipped_at
from softshadow.inverse.coarse import coarsened
from softshadow.inverse.joint import Guess
from softshadow.physics.layers import Layers
from softshadow.physics.sensor import smooth_terms
from softshadow.rig import Rig

STEPS = 120
_WALL_SIDE = 64


def alternate(
    rig: Rig,
    photo: Tensor,
    clipped: Tensor | None,
    depths: np.ndarray,
    cells: tuple[int, int],
    background: bool,
    seed: int,
    advance: Callable[[], object],
) -> Guess:
    """Algorithm 1, or without `background` Algorithm 2. The emitter comes out at the photo's exposure."""
    rig, photo = coarsened(rig, photo, _WALL_SIDE, max(rig.emitter.pixels))
    clipped = clipped_at(clipped, rig.wall.pixels)
    kept = slice(None) if clipped is None else ~clipped.flatten()
    layers, target = Layers(rig, depths, cells, photo.device), photo.flatten(0, 1)[kept]
    exposure, terms = target.square().mean().sqrt(), smooth_terms(rig.wall.pixels, 2).flatten(0, 1).to(photo)[kept]
    # The paper's z, b and λ. The start is nearly clear: layers at random occupancies would let no light through.
    noise = torch.randn(len(depths), *cells, generator=torch.Generator().manual_seed(seed)).to(photo)
    logits, smooth, log_weight = (
        part.requires_grad_() for part in (0.3 * noise - 5, photo.new_zeros(6, 3), photo.new_zeros(()))
    )
    gain = 1 / layers.matrix(torch.zeros_like(logits)).sum(dim=1).square().mean().sqrt()
    rates = (logits, 0.3), (smooth, 0.002 * background), (log_weight, 0.05)
    optimiser = torch.optim.Adam([{"params": [part], "lr": rate} for part, rate in rates], betas=(0.9, 0.9), eps=1e-16)
    for _ in range(STEPS):
        matrix, lit = gain * layers.matrix(logits.sigmoid())[kept], target / exposure - terms @ smooth
        gram = matrix.T @ matrix + log_weight.exp() * torch.eye(matrix.shape[1], device=photo.device)
        emitter = torch.linalg.solve(gram, matrix.T @ lit).clamp(min=0).view(*rig.emitter.pixels, 3)
        loss = (gain * layers.forward(logits.sigmoid(), emitter).flatten(0, 1)[kept] - lit).square().mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        advance()
    return Guess(logits.detach().sigmoid(), depths, emitter.detach() * gain * exposure, float(loss.detach()))
