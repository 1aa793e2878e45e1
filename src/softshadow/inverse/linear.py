"""The photo as a linear function of the emitter and a smooth background, for one given occluder.

    photo = A · emitter + smooth terms · background + noise + error of the model

The equations are written for the photo's cosine terms, each with a variance of its own, because a model's error is
never white. The emitter and the background have Gaussian priors, whose `Levels` are learned from the photo as those
under which it is most probable (MacKay, 1992).

Everything is in units where the photo has a mean square of 1, and so has the photo of an emitter of ones.
"""

import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import torch
from torch import Tensor

from softshadow.errors import InputError
from softshadow.inverse.clipping import unclipped
from softshadow.inverse.spectrum import cosine_terms, estimate_noise, local_power
from softshadow.physics.sensor import smooth_terms
from softshadow.physics.transport import MAX_MATRIX_ENTRIES
from softshadow.rig import Rig

MAX_EMITTER_PIXELS = 4096
FINEST_NOISE = 1e-3  # no model is better than this, even of a photo without noise
_FEWEST_WALL_PIXELS = 8
_BACKGROUND_DEGREE = 4
_LARGEST_ERROR = 5e-4  # in one term, as a share of the photo's norm
_TERMS_PER_UNKNOWN = 5  # the emitter hardly reaches the photo's other terms


@dataclass(frozen=True)
class Levels:
    """The priors' variances."""

    detail: float  # of the step between neighbouring emitter pixels
    background: Tensor  # of each smooth term
    freedom: float = 0.0  # the share of the emitter's pixels that the photo fixes, in effect


def check_solvable(rig: Rig, name: str | Path) -> None:
    """Refuse a rig whose equations would be too large, or too few, before any work is done."""
    emitter, wall = math.prod(rig.emitter.pixels), math.prod(rig.wall.pixels)
    if emitter > MAX_EMITTER_PIXELS:
        raise InputError(
            f"{name}: emitter.pixels: {emitter} pixels are over the limit of {MAX_EMITTER_PIXELS} for solving"
        )
    if emitter * wall > MAX_MATRIX_ENTRIES:
        raise InputError(
            f"{name}: wall.pixels: with this emitter, solving is limited to {MAX_MATRIX_ENTRIES // emitter} pixels. "
            "Name fewer: the photo is then averaged down"
        )
    if min(rig.wall.pixels) < _FEWEST_WALL_PIXELS:
        raise InputError(f"{name}: wall.pixels: solving needs at least {_FEWEST_WALL_PIXELS} along each side")


def differences(image: Tensor) -> Tensor:
    """Steps to the next row and the next column, zero at the far edges: (rows, columns, ...) to (2, rows, ...)."""
    return torch.stack([image.diff(dim=0, append=image[-1:]), image.diff(dim=1, append=image[:, -1:])])


@cache
def roughness(pixels: tuple[int, int]) -> Tensor:
    """The matrix R for which fᵀ R f is the sum of the squared `differences` of an image f."""
    down, across = (torch.eye(count, dtype=torch.float64).diff(dim=0) for count in pixels)
    return torch.kron(down.T @ down, torch.eye(pixels[1])) + torch.kron(torch.eye(pixels[0]), across.T @ across)


@cache
def background_terms(pixels: tuple[int, int]) -> tuple[Tensor, Tensor]:
    """Orthogonal polynomials over the photo with a mean square of 1, (rows, columns, terms), and their degrees."""
    highest = min(_BACKGROUND_DEGREE, min(pixels) - 1)
    terms = smooth_terms(pixels, highest)
    basis = torch.linalg.qr(terms.flatten(0, 1)).Q
    degrees = torch.arange(highest + 1)
    return basis.reshape(terms.shape) * len(basis) ** 0.5, degrees.repeat_interleave(degrees + 1)


@cache
def _emitter_prior(pixels: tuple[int, int]) -> Tensor:
    """The emitter's prior precision at a `detail` of 1: smooth, and weakly drawn to black."""
    size = pixels[0] * pixels[1]
    return roughness(pixels) + 30 / size * torch.eye(size)


class LinearModel:
    """One transport matrix and one photo (rows, columns, 3), in cosine terms.

    The unknowns are the emitter's pixels and then the background's terms, with a column for each channel.
    `clipped` pixels are set to zero on both sides of the equations, and so ask nothing of the unknowns.
    """

    def __init__(self, matrix: Tensor, photo: Tensor, pixels: tuple[int, int], clipped: Tensor | None = None) -> None:
        self.pixels, self.size = pixels, matrix.shape[1]
        wall = photo.shape[0], photo.shape[1]
        self._matrix, self._photo, self._clipped = matrix.to(photo.device), photo, clipped
        self._smooth, self.degrees = (part.to(photo.device) for part in background_terms(wall))
        self._exposure = float(photo.double().square().mean().sqrt())
        self._brightness = self._exposure / max(float(matrix.sum(dim=1).double().square().mean().sqrt()), 1e-20)
        self._noise = max(estimate_noise(photo, clipped) / self._exposure, FINEST_NOISE) ** 2

        light = cosine_terms(self._matrix.reshape(*wall, -1)).mul_(self._brightness / self._exposure)
        smooth = cosine_terms(self._smooth)
        self._reach = torch.linalg.vector_norm(light, dim=1).double().square() * self.size
        count = min(_TERMS_PER_UNKNOWN * (self.size + len(self.degrees)), len(light))
        self._kept = (self._reach + smooth.square().sum(dim=1)).topk(count).indices
        if clipped is not None:
            light = cosine_terms(unclipped(self._matrix.reshape(*wall, -1), clipped))
            light, smooth = (
                light.mul_(self._brightness / self._exposure),
                cosine_terms(unclipped(self._smooth, clipped)),
            )
        self._columns = torch.cat([light[self._kept].double(), smooth[self._kept]], dim=1)
        self._terms = cosine_terms(unclipped(photo, clipped).double() / self._exposure)

    def variances(self, error: float, fit: Tensor | None = None) -> Tensor:
        """A variance for each cosine term: the noise, plus what a relative `error` in A could put there.

        Where an earlier `fit` to the photo left more than that over, the variance is what it left, up to a limit: with
        none, a fit could give up the photo's strong terms one after another, and fade away.
        """
        variances = self._noise + error**2 * self._reach
        if fit is None:
            return variances
        left_over = local_power(unclipped(self._photo - fit, self._clipped) / self._exposure)
        return variances.maximum(left_over.clamp(max=_LARGEST_ERROR**2 * len(variances)))

    def first_levels(self, detail: float = 0.5) -> Levels:
        """Levels to start from, which allow a strong background."""
        return Levels(detail, 0.1 ** (1 + self.degrees.double()))

    def equations(self, variances: Tensor) -> "Equations":
        scaled = self._columns / variances[self._kept, None].sqrt()
        return Equations(self, scaled.T @ scaled, scaled.T @ (self._terms / variances[:, None].sqrt())[self._kept])

    def images(self, unknowns: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The emitter, the photo that the unknowns give, and the background within it, at the photo's exposure."""
        emitter = (unknowns[: self.size] * self._brightness).float()
        background = (self._smooth @ unknowns[self.size :] * self._exposure).float()
        fit = (self._matrix @ emitter).reshape(background.shape) + background
        return emitter.reshape(*self.pixels, 3), fit, background


@dataclass(frozen=True)
class Equations:
    """The weighted squared error of unknowns x is xᵀ · gram · x − 2 targetᵀ · x + a constant."""

    model: LinearModel
    gram: Tensor
    target: Tensor

    def learn(self, levels: Levels | None = None, rounds: int = 2) -> Levels:
        """Scale each prior's variance by the energy of its unknowns, over the number of them that the photo fixes."""
        size, degrees = self.model.size, self.model.degrees
        levels = levels or self.model.first_levels()
        same_degree = (degrees[:, None] == degrees).double()
        for _ in range(rounds):
            prior = self._prior(levels)
            covariance = torch.cholesky_inverse(torch.linalg.cholesky(self.gram + prior))
            unknowns = covariance @ self.target
            energy = (unknowns * (prior @ unknowns)).mean(dim=1)
            fixed = (1 - (covariance * prior).sum(dim=1)).clamp(min=1e-9)
            detail = min(max(levels.detail * float(energy[:size].sum() / fixed[:size].sum()), 1e-4), 1e3)
            background = levels.background * (same_degree @ energy[size:]) / (same_degree @ fixed[size:])
            levels = Levels(detail, background.clamp(1e-12, 10), float(fixed[:size].mean()))
        return levels

    def solve(self, levels: Levels) -> Tensor:
        """The most probable unknowns under the Gaussian priors: a Tikhonov solution, in closed form."""
        return torch.cholesky_solve(self.target, torch.linalg.cholesky(self.gram + self._prior(levels)))

    def without_background(self, levels: Levels) -> tuple[Tensor, Tensor]:
        """The gram and target of the emitter alone, when each emitter gets the background that suits it best."""
        size = self.model.size
        shares = torch.linalg.solve(self._background_gram(levels), self.gram[size:, :size]).T
        return self.gram[:size, :size] - shares @ self.gram[size:, :size], self.target[:size] - shares @ self.target[
            size:
        ]

    def with_background(self, emitter: Tensor, levels: Levels) -> Tensor:
        """All the unknowns: an emitter (pixels, 3), and the background that suits it best."""
        size = self.model.size
        left_over = self.target[size:] - self.gram[size:, :size] @ emitter
        return torch.cat([emitter, torch.linalg.solve(self._background_gram(levels), left_over)])

    def _background_gram(self, levels: Levels) -> Tensor:
        return self.gram[self.model.size :, self.model.size :] + torch.diag(1 / levels.background)

    def _prior(self, levels: Levels) -> Tensor:
        emitter = _emitter_prior(self.model.pixels).to(self.gram) / levels.detail
        return torch.block_diag(emitter, torch.diag(1 / levels.background))
