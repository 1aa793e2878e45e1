"""Non-negative least squares with total variation, by ADMM."""

import torch
from torch import Tensor

from softshadow.inverse.linear import Equations, Levels, differences, roughness

_OVERSHOOT = 1.7
_FIRMNESS = 10  # f ≥ 0 is enforced this much harder than the edges: what clipping still changes, the photo shows


def solve_variation(equations: Equations, levels: Levels, weight: float, steps: int) -> Tensor:
    """All the unknowns: the non-negative emitter under total variation, and its background."""
    emitter = minimise_variation(*equations.without_background(levels), equations.model.pixels, weight, steps)
    return equations.with_background(emitter, levels)


def minimise_variation(
    gram: Tensor, target: Tensor, pixels: tuple[int, int], weight: float, steps: int = 150
) -> Tensor:
    """Minimise ½ fᵀ G f − hᵀ f + weight · TV(f) over f ≥ 0, for an image whose values are of the order of 1.

    `target` h and the result are (pixels, channels). The channels share their edges: TV sums, over the pixels, the
    length of one vector that holds the steps of all channels.
    """
    stiffness = 3 * weight
    inverse = torch.cholesky_inverse(
        torch.linalg.cholesky(gram + stiffness * (roughness(pixels) + _FIRMNESS * torch.eye(len(gram))).to(gram))
    )
    # The part that needs float64 is constant; the rest is well conditioned and far faster in float32.
    fitted, pull = (inverse @ target).float().reshape(*pixels, -1), (stiffness * inverse).float()
    positive, edges = fitted.clamp(min=0), differences(fitted)
    positive_debt, edge_debt = torch.zeros_like(positive), torch.zeros_like(edges)
    for _ in range(steps):
        wanted = _FIRMNESS * (positive - positive_debt) + _transposed_differences(edges - edge_debt)
        image = fitted + (wanted.flatten(0, 1).T @ pull).T.reshape(fitted.shape)
        positive_debt += positive.lerp(image, _OVERSHOOT)
        edge_debt += edges.lerp(differences(image), _OVERSHOOT)
        positive = positive_debt.clamp(min=0)
        length = edge_debt.square().sum(dim=(0, 3))[..., None].sqrt().clamp(min=1e-12)
        edges = edge_debt * (1 - weight / stiffness / length).clamp(min=0)
        positive_debt -= positive
        edge_debt -= edges
    return positive.flatten(0, 1).to(gram)


def _transposed_differences(steps: Tensor) -> Tensor:
    down, across = steps
    return -down.diff(dim=0, prepend=0 * down[:1]) - across.diff(dim=1, prepend=0 * across[:, :1])
