"""Variable projection (Golub and Pereyra, 1973): for a given shadow, whatever is linear is solved for exactly."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor


class Solution(NamedTuple):
    pictures: Tensor
    """(channels, emitter pixels)"""
    amounts: Tensor
    """Of the nuisance terms."""
    residual: Tensor
    """Whitened, (channels, wall pixels)."""
    cost: float
    """In nats, with the priors of the pictures and the amounts."""


class Projection:
    """Minimise ½‖data − f A − a N‖² + ½ fᵀ P f − bᵀ f + ½‖a − mean‖² over each channel's f and the shared amounts a.

    A is the whitened `matrix` (emitter pixels, wall pixels), P and b are the `prior`, and N is the `nuisance`.
    """

    def __init__(
        self, matrix: Tensor, gram: Tensor, prior: tuple[Tensor, Tensor], nuisance: Tensor, mean: Tensor
    ) -> None:
        self._matrix, (self._precision, self._pull), self._mean = matrix, prior, mean
        normal = gram + self._precision
        self._factor, failures = torch.linalg.cholesky_ex(normal)
        if failures.any():  # float32's rounding has outweighed the prior
            normal.diagonal(0, 1, 2).add_(1e-6 * gram.trace())
            self._factor = torch.linalg.cholesky(normal)
        self._absorbed = self._solve(nuisance @ matrix.T)
        self._left = (nuisance - self._absorbed @ matrix).transpose(0, 1).flatten(1)
        self._nuisance = nuisance.transpose(0, 1).flatten(1)
        curvature = self._nuisance.double() @ self._left.double().T
        self._inverse = torch.linalg.inv(curvature + torch.eye(len(mean)).to(curvature)).to(matrix)

    def solve(self, data: Tensor) -> Solution:
        pictures = self._solve((data @ self._matrix.T + self._pull)[:, None])[:, 0]
        residual = data - pictures @ self._matrix
        # float32 leaves an error in the best-determined directions, which one more solve takes out.
        gradient = residual @ self._matrix.T + self._pull - self._times_precision(pictures)
        pictures = pictures + self._solve(gradient[:, None])[:, 0]
        residual = data - pictures @ self._matrix
        amounts = self._inverse @ (self._nuisance @ residual.flatten() + self._mean)
        pictures, residual = pictures - amounts @ self._absorbed, residual - (amounts @ self._left).view_as(data)
        prior = (pictures * (self._times_precision(pictures) / 2 - self._pull)).sum()
        return Solution(
            pictures,
            amounts,
            residual,
            float(prior + (residual.square().sum() + (amounts - self._mean).square().sum()) / 2),
        )

    def leftover(self, change: Tensor) -> Tensor:
        """How the residual follows a change of the data: the part of it that nothing linear absorbs."""
        left = change - self._solve((change @ self._matrix.T)[:, None])[:, 0] @ self._matrix
        return left - (self._inverse @ (self._left @ change.flatten()) @ self._left).view_as(change)

    def covariance(self) -> Tensor:
        return torch.cholesky_inverse(self._factor)

    def _solve(self, targets: Tensor) -> Tensor:
        half = torch.linalg.solve_triangular(self._factor, targets.mT, upper=False)
        return torch.linalg.solve_triangular(self._factor.mT, half, upper=True).mT

    def _times_precision(self, pictures: Tensor) -> Tensor:
        return (pictures[:, None] @ self._precision)[:, 0]


def gram_of(matrix: Tensor) -> Tensor:
    """matrix @ matrix.T. NumPy sees that it is symmetric, and does half the work."""
    return torch.from_numpy(matrix.numpy() @ matrix.numpy().T) if matrix.is_cpu else matrix @ matrix.T


def conjugate_gradients(operator: Callable[[Tensor], Tensor], target: Tensor, scale: Tensor, steps: int) -> Tensor:
    """Approach the x for which operator(x) = target, from zero, with `scale` as a diagonal preconditioner."""
    solution, residual, direction = torch.zeros_like(target), target.clone(), target * scale
    power = residual @ direction
    for _ in range(steps):
        image = operator(direction)
        if not (curvature := direction @ image) > 0:
            break
        solution += power / curvature * direction
        residual -= power / curvature * image
        power, before = residual @ (residual * scale), power
        direction = residual * scale + power / before * direction
    return solution
