"""What an image (rows, columns, channels) is expected to look like, and least squares under each expectation.

The solvers take the normal equations of a fit: its cost is ½ fᵀ · gram · f − targetᵀ · f for each channel f.
`target` and the result are (pixels, channels), in units in which the image's values are of the order of 1.
"""

import math
from functools import cache

import torch
from torch import Tensor


def differences(image: Tensor) -> Tensor:
    """Steps to the next row and the next column, zero at the far edges: (rows, columns, ...) to (2, rows, ...)."""
    return torch.stack([image.diff(dim=0, append=image[-1:]), image.diff(dim=1, append=image[:, -1:])])


def total_variation(image: Tensor, rounding: float = 0.0) -> Tensor:
    """The sum over the pixels of the length of one vector that holds the steps of all channels, which so share edges.

    Steps much under `rounding` are charged by their square, which gives a gradient at zero.
    """
    return (differences(image).square().sum(dim=(0, 3)) + rounding**2).sqrt().sum()


@cache
def laplacian(pixels: tuple[int, int]) -> Tensor:
    """The matrix L for which fᵀ L f is the sum of the squared `differences` of an image f."""
    down, across = (torch.eye(count, dtype=torch.float64).diff(dim=0) for count in pixels)
    return torch.kron(down.T @ down, torch.eye(pixels[1])) + torch.kron(torch.eye(pixels[0]), across.T @ across)


@cache
def smoothness(pixels: tuple[int, int], blackness: float = 30.0) -> Tensor:
    """Tikhonov's precision matrix: the squared steps, plus `blackness` times the image's mean square."""
    return laplacian(pixels) + blackness / math.prod(pixels) * torch.eye(math.prod(pixels))


def minimise_tikhonov(gram: Tensor, target: Tensor, pixels: tuple[int, int], weight: float) -> Tensor:
    """Minimise the cost + ½ weight · fᵀ · smoothness · f, in closed form: the paper's equation 9."""
    return torch.cholesky_solve(target, torch.linalg.cholesky(gram + weight * smoothness(pixels).to(gram)))


def minimise_variation(
    gram: Tensor, target: Tensor, pixels: tuple[int, int], weight: float, steps: int = 150, **tuning: float
) -> Tensor:
    """Minimise the cost + weight · total_variation(f) over f ≥ 0. `tuning` is that of `VariationSolver`."""
    return VariationSolver(gram, pixels, weight, **tuning)(target, steps)


class VariationSolver:
    """`minimise_variation`, factored once for any number of targets: over-relaxed ADMM with scaled dual variables."""

    def __init__(
        self,
        gram: Tensor,
        pixels: tuple[int, int],
        weight: float,
        penalty: float = 3.0,  # on the edges' constraint, in units of `weight`
        positivity: float = 10.0,  # the penalty on f ≥ 0, in units of that: the photo shows what clipping still changes
        relaxation: float = 1.7,
        largest: float = math.inf,  # an upper bound on f
    ) -> None:
        self._largest = largest
        self._pixels, self._penalty, self._positivity, self._relaxation = pixels, penalty, positivity, relaxation
        constraints = (laplacian(pixels) + positivity * torch.eye(len(gram))).to(gram)
        self._inverse = torch.cholesky_inverse(torch.linalg.cholesky(gram + penalty * weight * constraints))
        # The part that needs float64 is constant; the rest is well conditioned and far faster in float32.
        self._pull = (penalty * weight * self._inverse).float()

    def __call__(self, target: Tensor, steps: int) -> Tensor:
        """`target` may be (pixels, images, channels), for several images that share no edges."""
        fitted = (self._inverse @ target.flatten(1)).float().reshape(*self._pixels, *target.shape[1:])
        positive, edges = fitted.clamp(0, self._largest), differences(fitted)
        positive_dual, edge_dual = torch.zeros_like(positive), torch.zeros_like(edges)
        for _ in range(steps):
            wanted = self._positivity * (positive - positive_dual) + _transposed_differences(edges - edge_dual)
            image = fitted + (wanted.reshape(len(target), -1).T @ self._pull).T.reshape(fitted.shape)
            positive_dual += positive.lerp(image, self._relaxation)
            edge_dual += edges.lerp(differences(image), self._relaxation)
            positive = positive_dual.clamp(0, self._largest)
            length = edge_dual.square().sum(dim=(0, -1))[..., None].sqrt().clamp(min=1e-12)
            edges = edge_dual * (1 - 1 / self._penalty / length).clamp(min=0)
            positive_dual -= positive
            edge_dual -= edges
        return positive.flatten(0, 1).to(self._inverse)


def _transposed_differences(steps: Tensor) -> Tensor:
    down, across = steps
    return -down.diff(dim=0, prepend=0 * down[:1]) - across.diff(dim=1, prepend=0 * across[:, :1])
