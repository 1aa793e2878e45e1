"""Sharpening the network's guess by physics: the occluder and the emitter move together until they explain the photo.

L-BFGS minimises the misfit, each frequency counted by how far it can be trusted, plus the cost of the `Changes`, of
edges, and of fog that is neither clear nor opaque. The constants were chosen on validation scenes.
"""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Generator, Tensor
from torch.nn import functional

from softshadow.inverse.changes import Belief, Changes
from softshadow.inverse.likelihood import background_terms
from softshadow.inverse.measurement import Measurement
from softshadow.inverse.priors import total_variation
from softshadow.inverse.spectrum import cosine_terms, frequencies
from softshadow.physics.fog import Fog

_WALL_SIDE, _EMITTER_SIDE = 24, 18
_MODEL_ERROR, _ERROR_SLOPE = 0.02, 0.5  # in a cosine term, of a photo whose pixels are about 1
_DARKNESS = 0.01  # how far below 0 a background's constant term may be, in such pixels
_GREYNESS, _OUTLINE, _EDGES = 2.0, 3.0, 0.6  # costs, in nats
_DENSITIES = 0.8, 1.5, 2.7, 5.0
_PROBES, _STEPS_A_ROUND = 5, 40


@dataclass(frozen=True)
class Refined:
    """A weighted cloud, and at a coarse resolution its emitter and background, in the photo's units.

    `misfit` is the share of the coarse photo that is left over, and `cost` is how improbable the scene is, in nats.
    """

    points: Tensor
    weights: Tensor
    emitter: Tensor
    background: Tensor
    misfit: float
    cost: float


class Refiner:
    """Refines guesses for a measurement of one photo.

    `stray` is the standard deviation of the background's constant term, as a share of the photo. Each further degree of
    its polynomial is smaller by that factor again.
    """

    def __init__(self, measurement: Measurement, stray: float) -> None:
        self._small = small = measurement.coarsened(_WALL_SIDE, _EMITTER_SIDE)
        self._rig, self._photo, wall, photo = small.rig, small.photo, small.rig.wall.pixels, small.photo
        self._fog = Fog(self._rig, photo.device)
        error = _MODEL_ERROR * (1 + (frequencies(wall).to(photo).view(-1, 1) / 4) ** 2) ** (-_ERROR_SLOPE / 2)
        self._trust = (small.noise**2 + error**2).rsqrt()
        smooth, degrees = (part.to(photo) for part in background_terms(wall, 2))
        self._smooth = smooth.movedim(0, -1) * stray ** (1 + degrees)
        self._smooth_terms = self._terms(self._smooth)
        terms = self._smooth_terms.double()
        self._solver = torch.linalg.solve(terms.T @ terms + torch.eye(len(degrees)).to(terms), terms.T).to(photo)

    @torch.no_grad()
    def __call__(self, guess: Belief, steps: int, generator: Generator) -> Refined:
        """With no `steps`, only the fog's density and the colours' gains are fitted."""
        changes = Changes(self._rig, guess)
        numbers = self._photo.new_zeros(changes.count)
        _, changes.density, changes.gains = min(
            (self._levelled(changes, numbers, density) for density in _DENSITIES), key=lambda tried: tried[0]
        )
        for done in range(0, steps, _STEPS_A_ROUND):
            numbers = self._descend(changes, numbers, min(_STEPS_A_ROUND, steps - done), generator)
        scene = changes(numbers)
        light = self._fog.forward(*scene)
        background = self._smooth @ self._misfit(light)[1]
        left, whole = (self._small.masked(each).norm() for each in (self._photo - light - background, self._photo))
        return Refined(
            *changes.cloud(scene),
            emitter=scene.emitter * self._fog.brightness,
            background=background,
            misfit=float(left / whole),
            cost=float(self._cost(changes, numbers)),
        )

    def _terms(self, images: Tensor) -> Tensor:
        return self._trust * cosine_terms(self._small.masked(images).movedim(-1, 0)).flatten(1).T

    def _misfit(self, light: Tensor) -> tuple[Tensor, Tensor]:
        """The cost of what `light` and the best background leave over, and that background's coefficients."""
        terms = self._terms(self._photo - light)
        background = self._solver @ terms
        darkness = (-background[0] * self._smooth[0, 0, 0]).relu() / _DARKNESS
        left = terms - self._smooth_terms @ background
        return (left.square().sum() + background.square().sum() + darkness.square().sum()) / 2, background

    def _levelled(self, changes: Changes, zeros: Tensor, density: float) -> tuple[float, float, Tensor]:
        """The guess's misfit at this density and the best gains; the density; and those gains."""
        changes.density = density
        light = self._fog.forward(*changes(zeros))
        seen = self._small.masked(light)
        gains = ((seen * self._photo).sum((0, 1)) / seen.square().sum((0, 1))).clamp_min(1e-3)
        return float(self._misfit(light * gains)[0]), density, gains

    def _cost(self, changes: Changes, numbers: Tensor) -> Tensor:
        scene = changes(numbers)
        blocked = scene.blocked
        return (
            self._misfit(self._fog.forward(*scene))[0]
            + numbers.square().sum() / 2
            + _GREYNESS * (blocked * (1 - blocked)).sum()
            + _OUTLINE * total_variation(blocked[..., None], 0.1)
            + _EDGES * total_variation(scene.emitter / changes.gains.max(), 0.1)
        )

    @torch.enable_grad()
    def _descend(self, changes: Changes, numbers: Tensor, steps: int, generator: Generator) -> Tensor:
        scale = self._scale(changes, numbers, generator)

        def objective(values: np.ndarray) -> tuple[float, np.ndarray]:
            free = numbers.new_tensor(values).requires_grad_()
            cost = self._cost(changes, free * scale)
            return cost.item(), torch.autograd.grad(cost, free)[0].double().cpu().numpy()

        # SciPy's, since torch's optimisers take longer to import than a quick reconstruction.
        start = (numbers / scale).double().cpu().numpy()
        found = minimize(objective, start, jac=True, method="L-BFGS-B", options={"maxfun": steps, "maxcor": 12})
        return numbers.new_tensor(found.x) * scale if np.isfinite(found.fun) else numbers

    def _scale(self, changes: Changes, numbers: Tensor, generator: Generator) -> Tensor:
        """A step for each number that is smaller where the photo is more sensitive to it, by Hutchinson's estimate."""
        numbers = numbers.clone().requires_grad_()
        terms = self._terms(self._fog.forward(*changes(numbers)))
        probes = torch.randn(_PROBES, *terms.shape, generator=generator, device=terms.device)
        slopes = torch.stack(
            [torch.autograd.grad((terms * each).sum(), numbers, retain_graph=True)[0] for each in probes]
        )
        pose, *fields = changes.split(slopes.square().mean(0))
        fields = [functional.avg_pool2d(each, 3, 1, 1, count_include_pad=False).maximum(each / 2) for each in fields]
        return (1 + torch.cat([part.flatten() for part in (pose, *fields)])) ** -0.35
