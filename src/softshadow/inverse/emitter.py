"""The emitter behind a given occluder: the paper's stage 3.

The `Likelihood` and the prior's weight come from the photo. Each term's variance comes from what a fit leaves over, and
the priors' variances are those under which the photo is most probable (empirical Bayes; MacKay, 1992).
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import torch
from torch import Tensor

from softshadow.inverse.likelihood import VAGUE, Likelihood, background_terms, term_variances
from softshadow.inverse.measurement import Measurement
from softshadow.inverse.priors import minimise_tikhonov, minimise_variation, smoothness
from softshadow.inverse.spectrum import cosine_terms, local_power

Prior = Literal["tv", "tikhonov"]


@dataclass(frozen=True)
class EmitterTuning:
    """The defaults were chosen on simulated scenes. Errors are standard deviations."""

    rounds: int = 3  # of fitting, and looking at what is left over
    round_steps: int = 60  # of ADMM
    final_steps: int = 150
    first_error: float = 0.02  # of the photo's RMS: the first fit is loose, so that it leaves the model's error over
    matrix_error: float = 1e-3  # relative
    largest_error: float = 5e-4  # of the photo's norm, in one term: with no limit, a fit could give up term after term
    first_step_variance: float = 0.5  # between neighbouring pixels of an emitter of about 1
    background: tuple[float, ...] = tuple(0.1 ** ((1 + degree) / 2) for degree in range(5))  # of the photo's RMS
    terms_per_unknown: int = 5  # the emitter hardly reaches the photo's other terms
    # TV's weight is one over the typical step, as for any Laplace prior, times `scale` · (fixed share) ** `power`.
    # Where the photo leaves most pixels open, TV would flatten the picture instead of sharpening it.
    weight_scale: float = 5.7
    weight_power: float = 0.75


class EmitterFit(NamedTuple):
    """An emitter and a background, each (rows, columns, 3) in the measurement's units, and the prior's weight."""

    emitter: Tensor
    background: Tensor
    weight: float | None


def solve_emitter(
    measurement: Measurement,
    matrix: Tensor,
    prior: Prior = "tv",
    weight: float | None = None,
    tuning: EmitterTuning = EmitterTuning(),
) -> EmitterFit:
    """Minimise ½‖whiten(A f − y)‖² + weight · prior(f) over the emitter f, for one photo y and A = `matrix`.

    "tv" is total variation with f ≥ 0, and "tikhonov" is ½ fᵀ · smoothness · f. The weight does not depend on the
    exposure, and by default comes from the photo.
    """
    problem, pixels = EmitterProblem(measurement, matrix, tuning), measurement.rig.emitter.pixels
    equations = problem.settle()
    if prior == "tikhonov":
        weight = weight or 1 / problem.step_variance
        emitter = minimise_tikhonov(*equations, pixels, weight)
    else:
        weight = weight or problem.variation_weight
        emitter = minimise_variation(*equations, pixels, weight, tuning.final_steps)
    background = problem.residual(emitter)[1].movedim(0, -1)
    return EmitterFit((emitter * problem.brightness).float().view(*pixels, 3), background.float(), weight)


def fit_brightness(measurement: Measurement, matrix: Tensor, tuning: EmitterTuning = EmitterTuning()) -> EmitterFit:
    """For one photo of a known picture f: minimise ½‖whiten(A f · gain − y)‖² over a gain for each channel."""
    (picture,), photo = measurement.emitters, measurement.channels.double()
    assert picture is not None
    light = (matrix @ picture.flatten(0, 1)).T.reshape(photo.shape).double()
    unit = light.square().mean().sqrt().clamp(min=1e-30)
    variances = term_variances(measurement.noise.double(), measurement.rig.wall.pixels, tuning.first_error)
    likelihood = Likelihood(variances, measurement.mask, tuning.background, (light[:, None] / unit, [VAGUE]))
    gains = likelihood.coefficients(photo)[:, -1].clamp(min=0) / unit
    left = photo - light * gains[:, None, None]
    background = Likelihood(variances, measurement.mask, tuning.background).background(left)
    return EmitterFit(picture * gains.float(), background.movedim(0, -1).float(), None)


def unit_brightness(matrix: Tensor) -> float:
    """The brightness of an even emitter whose photo has a mean square of 1. Priors measure emitters in this unit."""
    return 1 / max(float(matrix.sum(dim=1).double().square().mean().sqrt()), 1e-20)


class EmitterProblem:
    """One matrix and one photo, and the variances that have been learned for them so far."""

    def __init__(self, measurement: Measurement, matrix: Tensor, tuning: EmitterTuning) -> None:
        wall, self._size = measurement.rig.wall.pixels, matrix.shape[1]
        self._measurement, self._matrix, self._tuning = measurement, matrix, tuning
        self.brightness, self.step_variance = unit_brightness(matrix), tuning.first_step_variance
        smooth, self._degrees = (part.to(matrix.device) for part in background_terms(wall, len(tuning.background) - 1))
        self._background = smooth.new_tensor(tuning.background)[: int(self._degrees.max()) + 1]

        columns, noise = matrix.T.unflatten(1, wall), term_variances(measurement.noise.double(), wall)
        light = cosine_terms(columns)
        reach = (torch.linalg.vector_norm(light, dim=0).double() * self.brightness) ** 2 * self._size
        self.variances = noise + tuning.matrix_error**2 * reach
        reach += cosine_terms(smooth).square().sum(dim=0)
        count = min(tuning.terms_per_unknown * (self._size + len(smooth)), reach.numel())
        self._kept = reach >= reach.flatten().topk(count).values[-1]
        terms = Likelihood(noise, measurement.mask).terms
        light = (light if measurement.mask is None else terms(columns))[:, self._kept].double() * self.brightness
        self._rows = torch.cat([light, terms(smooth)[:, self._kept], terms(measurement.channels)[:, self._kept]])

    def settle(self) -> tuple[Tensor, Tensor]:
        """Fit, look at what is left over, and fit again. Returns the emitter's normal equations."""
        tuning, mask, pixels = self._tuning, self._measurement.mask, self._measurement.rig.emitter.pixels
        equations = self.learn(self.variances + tuning.first_error**2)
        for _ in range(tuning.rounds):
            # These fits are non-negative and have few edges, so they cannot hide the model's error as a free one would.
            emitter = minimise_variation(*equations, pixels, self.variation_weight, tuning.round_steps)
            residual, background = self.residual(emitter)
            left_over = local_power((residual - background) * (1 if mask is None else mask))
            left_over = left_over.clamp(max=tuning.largest_error**2 * left_over.numel())
            equations = self.learn(self.variances.maximum(left_over))
        return equations

    def learn(self, variances: Tensor, updates: int = 2) -> tuple[Tensor, Tensor]:
        """Update the priors' variances under these of the terms. Returns the emitter's normal equations.

        MacKay's update scales a variance by the energy of its unknowns, over the number of them that the photo fixes.
        It needs the background's coefficients as unknowns, so here they are marginalised last.
        """
        size, degrees, pixels = self._size, self._degrees, self._measurement.rig.emitter.pixels
        rows = self._rows * variances[self._kept].rsqrt()
        gram, target = rows[:-3] @ rows[:-3].T, rows[:-3] @ rows[-3:].T
        for _ in range(updates):
            emitter_prior = smoothness(pixels).to(gram) / self.step_variance
            prior = torch.block_diag(emitter_prior, torch.diag(self._background[degrees] ** -2))
            covariance = torch.cholesky_inverse(torch.linalg.cholesky(gram + prior))
            unknowns = covariance @ target
            energy = (unknowns * (prior @ unknowns)).mean(dim=1)
            fixed = (1 - (covariance * prior).sum(dim=1)).clamp(min=1e-9)
            self.step_variance = min(
                max(self.step_variance * float(energy[:size].sum() / fixed[:size].sum()), 1e-4), 1e3
            )
            scales = degrees.bincount(energy[size:]) / degrees.bincount(fixed[size:])
            self._background = (self._background**2 * scales).clamp(1e-12, 10).sqrt()
        scale = self._tuning.weight_scale * max(float(fixed[:size].mean()), 1e-3) ** self._tuning.weight_power
        self.variation_weight = scale / math.sqrt(self.step_variance)
        self.likelihood = Likelihood(variances.where(self._kept, math.inf), self._measurement.mask, self._background)
        shares = torch.linalg.solve(
            gram[size:, size:] + torch.diag(self._background[degrees] ** -2), gram[size:, :size]
        )
        return gram[:size, :size] - shares.T @ gram[size:, :size], target[:size] - shares.T @ target[size:]

    def residual(self, emitter: Tensor) -> tuple[Tensor, Tensor]:
        """What an emitter (pixels, 3) leaves of the photo's channels, and the background within that."""
        channels = self._measurement.channels
        residual = channels.double() - (self._matrix @ (emitter * self.brightness).float()).T.reshape(channels.shape)
        return residual, self.likelihood.background(residual)
