"""The least-squares problem behind `calibrate`."""

from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
import torch
from pydantic import Field
from scipy.optimize import least_squares
from torch import Tensor

from softshadow.checked import CheckedOptions
from softshadow.geometry.mesh import NOTHING, Mesh
from softshadow.inverse.flat import LARGEST_OPTICS, optics_of, with_optics
from softshadow.inverse.likelihood import FINEST_NOISE, VAGUE, Likelihood
from softshadow.inverse.measurement import Measurement
from softshadow.inverse.priors import minimise_variation
from softshadow.inverse.spectrum import local_power
from softshadow.physics.operator import Physics, samples_for
from softshadow.physics.voxels import Voxels
from softshadow.rig import Rig

# The unknowns are changes, side by side in one vector. The last are each photo's exposure and white balance.
OPTICS, DISTANCE, SHIFTS, GROWTHS, DEPTH, GAMMA = slice(0, 3), 3, slice(4, 8), slice(8, 12), 12, 13
MIX, CAMERA = slice(14, 23), slice(23, None)


class RigTuning(CheckedOptions):
    """The first three are flags of `calibrate`. What is expected of an unknown is a standard deviation."""

    tolerance: Annotated[float, Field(gt=0, le=0.5)] = 0.01  # metres, of a shift; other lengths have half of it
    tone_curve: bool = False  # whether to fit a power that makes the photos linear
    unknown_occluder: bool = False  # whether to fit a flat occluder too

    optics: tuple[float, float, float] = 10, 10, 0.5  # the two view exponents, and the vignetting
    gamma: float = 0.5  # of its logarithm
    toe: float = 0.02  # of the photo's RMS: under this the tone curve is straight
    mix: float = 0.5  # each entry
    white_balance: float = 0.1  # of the logarithm of a channel's gain, from photo to photo
    largest_change: float = 8  # deviations
    error_correlation: float = 3  # a model's error is smooth, so it counts as a noise so many times its size
    curved_gain: float = 2  # a curved background can pass for vignetting, so it must divide the error by this
    wall_side: int = 56  # pixels
    sources: int = 192  # across the emitter
    steps: int = 8  # of each trust-region descent
    length_steps: tuple[float, float] = 0.001, 0.002  # metres, for the derivatives by shifts and by other lengths
    layer_wall_side: int = 40  # pixels, with an unknown occluder
    cells: int = 32  # along each side of an unknown occluder
    layer_weight: float = 1.0  # of its total variation, in nats
    layer_sparsity: float = 0.3  # weight of its sum, in nats: an even haze could stand for any exposure
    layer_damping: float = 10.0  # precision of a change in one cell, while the rig moves
    layer_rounds: int = 6  # of fitting it, and then the rig


def pictures_of(measurement: Measurement) -> Tensor:
    return torch.stack([picture for picture in measurement.emitters if picture is not None])


class RigFit:
    """Minimise Σ ½‖whiten((gains · mix · A(rig) f)^(1/γ) − y)‖² over the photos y of pictures f, plus Gaussian priors.

    The first `shadowed` photos have the occluder. An unknown one is a layer of voxels, in which the light is linear:
    it is solved for under total variation, and projected out of the steps of the rest (variable projection).
    """

    def __init__(
        self, whole: Measurement, mesh: Mesh, shadowed: int, mix: np.ndarray, tuning: RigTuning, advance: Callable
    ) -> None:
        side = tuning.layer_wall_side if tuning.unknown_occluder else tuning.wall_side
        self._small, self._rig, self._tuning = whole.coarsened(side), whole.rig, tuning
        self._mesh, self._shadowed, self._mix, self._advance = mesh, shadowed, mix * 3 / mix.sum(), advance
        self._occupancy = torch.zeros(1, tuning.cells, tuning.cells) if tuning.unknown_occluder else None
        self.has_shadow = shadowed > 0 and (tuning.unknown_occluder or len(mesh.faces) > 0)
        self._noise = max(float(self._small.noise.square().mean().sqrt()), FINEST_NOISE)
        self._coarse_light = lru_cache(maxsize=16)(lambda numbers: self.light(np.array(numbers), self._small))

        rig, region, count = self._rig, self._rig.occluder_region, len(whole)
        camera = np.tile([1, *[tuning.white_balance] * 3], (count, 1))
        camera[0, 1:] = 0  # the mix holds the first photo's white balance
        lengths = tuning.tolerance * np.array([0.5, *[1] * 4, *[0.5] * 4])
        depth, gamma = np.ptp(region.y) / 2 * tuning.unknown_occluder, tuning.gamma * tuning.tone_curve
        self._deviations = np.array([*tuning.optics, *lengths, depth, gamma, *[tuning.mix] * 9, *camera.ravel()])
        self._steps, high = self._deviations / 200, tuning.largest_change * self._deviations
        self._steps[DISTANCE:GAMMA], self._steps[SHIFTS] = tuning.length_steps[::-1]
        # The rig must stay valid, with room for one more step.
        low, sides = -high, np.ptp([rig.emitter.x, rig.emitter.z, rig.wall.x, rig.wall.z], axis=1)
        low[OPTICS], high[OPTICS] = -optics_of(rig), LARGEST_OPTICS - optics_of(rig)
        low[DISTANCE] = max(low[DISTANCE], (region.y[1] - rig.distance) / 2)
        low[GROWTHS], low[DEPTH], high[DEPTH] = np.maximum(low[GROWTHS], -0.8 * sides), -depth, depth
        low[GAMMA], high[GAMMA], self._bounds = -2 * gamma, 2 * gamma, (low, high)

    def solve(self) -> tuple[np.ndarray, int]:
        """The changes, and the degree of the background that the photos needed."""
        tuning, (low, high) = self._tuning, self._bounds
        changes = np.zeros(len(low)).clip(low + self._steps, high - self._steps) * (self._deviations > 0)
        if self._occupancy is not None:
            for _ in range(tuning.layer_rounds):
                changes = self._descend(changes, 0, layer=True)
            return changes, 0
        changes = self._descend(self._descend(changes, 0, first=MIX.start), 0)
        level = self._descend(changes, 0)
        if self.has_shadow:  # with none, a curved background would explain any photo
            curved = self._descend(self._descend(level, 2, first=MIX.start), 2)
            if tuning.curved_gain * self._excess(curved, 2) < self._excess(level, 0):
                return self._descend(curved, 2), 2
        return level, 0

    def result(self, changes: np.ndarray) -> tuple[Rig, np.ndarray, float]:
        """The rig, its colour mix at the brightness of white, and the tone curve's power."""
        mix = self._mix + changes[MIX].reshape(3, 3)
        return self._changed(self._rig, changes), (mix * 3 / mix.sum()).round(4), float(np.exp(changes[GAMMA]))

    def light(self, changes: np.ndarray, measurement: Measurement) -> Tensor:
        """The photos before the camera, each with a mean square of 1."""
        light = self._arriving(changes, measurement)
        return light / light.square().mean((1, 2, 3), keepdim=True).sqrt().clamp(min=1e-30)

    def linearised(self, changes: np.ndarray, measurement: Measurement) -> Tensor:
        photos = measurement.photos.double()
        powers = photos.sign() * photos.abs() ** np.exp(changes[GAMMA])
        return powers * (photos.flatten(1).norm(dim=1) / powers.flatten(1).norm(dim=1))[:, None, None, None]

    def _arriving(self, changes: np.ndarray, measurement: Measurement) -> Tensor:
        self._advance()
        rig, pictures = self._changed(measurement.rig, changes), pictures_of(measurement)
        count = self._shadowed if self.has_shadow else 0
        parts = [Physics(rig, 2)(pictures[count:], NOTHING)] if count < len(pictures) else []
        if count and self._occupancy is None:
            parts.insert(0, Physics(rig, samples_for(rig, self._tuning.sources))(pictures[:count], self._mesh))
        elif count:
            parts.insert(0, Physics(rig, 1)(pictures[:count], self._layer(changes)))
        return torch.cat(parts).double()

    def _layer(self, changes: np.ndarray) -> Voxels:
        assert self._occupancy is not None
        return Voxels(self._occupancy, [self._rig.occluder_region.centre[1] + changes[DEPTH]])

    def _camera(self, changes: np.ndarray) -> Tensor:
        """(photos, 3, 3): from the light's colours to each photo's."""
        camera = changes[CAMERA].reshape(-1, 4)
        return torch.tensor(np.exp(camera[:, :1] + camera[:, 1:])[..., None] * (self._mix + changes[MIX].reshape(3, 3)))

    def _fits(self, changes: np.ndarray) -> tuple[Tensor, Tensor]:
        """The photos as recorded, (photos, 3, rows, columns), and the tone curve's slope there."""
        linear = torch.einsum("kij,krcj->kirc", self._camera(changes), self._coarse_light(tuple(changes[:GAMMA])))
        if not self._tuning.tone_curve:
            return linear, torch.ones_like(linear)
        power, toe = np.exp(-changes[GAMMA]), self._tuning.toe
        gain = linear.abs().clamp(min=toe) ** (power - 1)
        return linear * gain, gain * torch.where(linear.abs() > toe, power, 1)

    def _residual(self, changes: np.ndarray) -> Tensor:
        return self._small.photos.movedim(-1, 1) - self._fits(changes)[0]

    def _likelihood(self, variances: Tensor | float, degree: int, nuisance: Any = None) -> Likelihood:
        variances = variances * torch.ones(self._small.rig.wall.pixels, dtype=torch.float64)
        return Likelihood(variances, self._small.mask, (VAGUE,) * (degree + 1), nuisance)

    def _whitened(self, changes: np.ndarray, likelihoods: list[Likelihood]) -> Tensor:
        pairs = zip(likelihoods, self._residual(changes), strict=True)
        return torch.cat([likelihood.whiten(residual).flatten() for likelihood, residual in pairs])

    def _excess(self, changes: np.ndarray, degree: int) -> float:
        """The error that is left beyond the noise."""
        error = float(self._likelihood(1, degree).whiten(self._residual(changes)).square().mean())
        return max(error - self._noise**2, 0.05 * self._noise**2) ** 0.5

    def _descend(self, start: np.ndarray, degree: int, first: int = 0, layer: bool = False) -> np.ndarray:
        """Move the unknowns from the `first` on, under a background of this degree."""
        tuning, (low, high) = self._tuning, self._bounds
        free = np.flatnonzero(self._deviations * (np.arange(len(start)) >= first))
        powers = torch.full((len(self._small), 1, 1), self._excess(start, degree) ** 2)
        if layer:  # its shape lies in the fine detail, which counts for more where less is left over
            left = self._residual(start)
            left = self._small.masked((left - self._likelihood(1, degree).background(left)).movedim(1, -1))
            powers = powers.minimum(torch.stack([local_power(photo) for photo in left.movedim(-1, 1)]))
        variances = self._noise**2 + tuning.error_correlation**2 * powers
        likelihoods = [self._likelihood(each, degree) for each in variances]
        project = self._refit_layer(start, variances, degree) if layer else lambda whitened: whitened

        def residuals(values: np.ndarray) -> np.ndarray:
            changes = start.copy()
            changes[free] = values
            whitened = project(self._whitened(changes, likelihoods))
            return np.append(whitened.numpy(), values / self._deviations[free])

        def derivatives(values: np.ndarray) -> np.ndarray:
            here = residuals(values)
            return np.stack([(residuals(values + step) - here) / step.sum() for step in np.diag(self._steps[free])], 1)

        options = {"x_scale": self._deviations[free], "ftol": 1e-3, "max_nfev": 3 if layer else tuning.steps}
        found = start.copy()
        found[free] = least_squares(residuals, start[free], derivatives, (low[free], high[free]), **options).x
        return found

    def _refit_layer(self, changes: np.ndarray, variances: Tensor, degree: int) -> Callable[[Tensor], Tensor]:
        """Solve for the occupancies. Returns what takes out of a whitened residual all that they could still mend."""
        rig, voxels, small = self._changed(self._small.rig, changes), self._layer(changes), self._small
        bare = Physics(rig, 1).matrix().view(*rig.wall.pixels, *rig.emitter.pixels)
        (down,), (across,) = voxels.crossings(rig, 1, bare)
        mixes = self._camera(changes) / self._arriving(changes, small).square().mean((1, 2, 3)).sqrt()[:, None, None]
        (fits, slopes), pictures, plain, exposed, left = self._fits(changes), pictures_of(small), [], [], []
        for photo, channel in np.ndindex(len(small), 3):
            plane = pictures[photo] @ mixes[photo, channel].float() * (photo < self._shadowed)
            stopped = (down.mT[:, None] @ (bare * plane) @ across).flatten(2).movedim(-1, 0) * slopes[photo, channel]
            plain.append(self._likelihood(variances[photo], degree).whiten(stopped).float())
            # A shadow can only darken, so the exposure must be free to rise with it.
            free = self._likelihood(variances[photo], degree, (fits[photo, channel][None], [1.0]))
            exposed.append(free.whiten(stopped).float())
            left.append(free.whiten(small.photos[photo, ..., channel] - fits[photo, channel]).float())
        rows, (_, *cells), tuning = torch.cat(exposed, dim=1), voxels.occupancy.shape, self._tuning
        gram = (rows @ rows.T).double()
        target = gram @ voxels.occupancy.flatten().double() - rows @ torch.cat(left) - tuning.layer_sparsity
        found = minimise_variation(gram, target[:, None], (cells[0], cells[1]), tuning.layer_weight, largest=1)[:, 0]
        self._occupancy, rows = (
            found.float().view(1, *cells),
            torch.cat(plain, dim=1)[(found > 0) & (found < 1)].double(),
        )
        self._coarse_light.cache_clear()
        inverse = (rows @ rows.T + tuning.layer_damping * torch.eye(len(rows))).inverse()

        def project(whitened: Tensor) -> Tensor:
            move = inverse @ (rows @ whitened)
            return torch.cat([whitened - move @ rows, tuning.layer_damping**0.5 * move])

        return project

    def _changed(self, rig: Rig, changes: np.ndarray) -> Rig:
        edges = np.array([rig.emitter.x, rig.emitter.z, rig.wall.x, rig.wall.z])
        edges = (edges + changes[SHIFTS, None] + changes[GROWTHS, None] * [-0.5, 0.5]).round(6).tolist()
        return with_optics(rig, (optics_of(rig) + changes[OPTICS]).clip(0)).replace(
            distance=round(float(rig.distance + changes[DISTANCE]), 6),
            emitter={"x": edges[0], "z": edges[1]},
            wall={"x": edges[2], "z": edges[3]},
        )
