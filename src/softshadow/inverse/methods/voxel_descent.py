"""Descent on the occupancies and the emitter together, with a prior on each: one stage of the voxel method."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from softshadow.inverse.emitter import unit_brightness
from softshadow.inverse.likelihood import Likelihood, term_variances
from softshadow.inverse.measurement import Measurement, stretched
from softshadow.inverse.methods.sliding import Slide
from softshadow.inverse.priors import total_variation
from softshadow.inverse.spectrum import frequencies, local_power
from softshadow.physics.operator import Physics
from softshadow.physics.voxels import Voxels, solid_parts


@dataclass(frozen=True)
class Stage:
    """How one descent runs. Weights are in nats, for an emitter of 16 × 16 pixels of about 1, and 32 × 32 cells."""

    wall_side: int  # pixels
    emitter_side: int  # pixels
    steps: int
    rate: float  # Adam's, for occupancies and the emitter's pixels
    model_error: float = 0.004  # of the photo's RMS, in a cosine term of frequency 20; it is larger in lower ones
    residual_share: float = 0.4  # of the power that is left over at each frequency, which counts as error too
    emitter_tv: float = 1.5
    occluder_tv: float = 12.0
    sparsity: float = 3.0  # weight of the outline's area
    binarity: float = 10.0  # weight of occupancy · (1 − occupancy)
    proximity: float = 10.0  # weight of the squared change from the start, for several layers
    background: tuple[float, ...] = 0.1, 0.0316, 0.01  # of the photo's RMS, for each degree, where one is allowed
    rounding: float = 0.01  # of the total variation, in occupancy or emitter
    momenta: tuple[float, float] = 0.9, 0.99  # Adam's betas
    warm_up: int = 10  # steps
    decay: float = 0.3  # the last share of the steps, in which the rate falls
    last_rate: float = 0.02  # of `rate`
    coarse: float = 5  # half cycles: lower frequencies are trusted, whatever is left over
    growth: float = 2 / 32  # of the grid's width, by which the occluder may grow between two updates of its support
    update_steps: int = 20  # between those updates
    # An annealed stage first follows the photo loosely, and hardens only gradually. Moments are shares of the steps.
    annealed: bool = False
    first_error: float = 0.05  # as `model_error`
    annealed_by: float = 0.7
    emitter_from: float = 0.1  # until then the emitter stays as it is, and the shadow goes to the occupancies
    emitter_ramp: float = 0.05  # its rate then takes so long to rise
    support_from: float = 0.2  # from then on there is no haze
    slides: tuple[float, ...] = 0.2, 0.4, 0.6
    slide_rate: float = 0.1  # emitter pixels


@dataclass(frozen=True)
class Scene:
    """The emitter is in the measurement's units. The scores compare the scenes of one stage."""

    voxels: Voxels
    emitter: Tensor
    misfit: float = math.inf
    loss: float = math.inf  # with the priors


class Descent:
    """Minimise ½‖whiten(A(α) f − y)‖² + the `Stage`'s weighted priors, over 0 ≤ α ≤ 1 and f ≥ 0, by projected Adam."""

    def __init__(self, measurement: Measurement, stage: Stage, lit: bool, advance: Callable[[], object]) -> None:
        """`lit` allows a background."""
        self._small = measurement.coarsened(stage.wall_side, stage.emitter_side)
        self._rig, self._photo, self._stage, self._advance = self._small.rig, self._small.photo, stage, advance
        self._physics, self._lit = Physics(self._rig, 1).to(self._photo.device), lit
        self._unit = unit_brightness(self._physics.matrix())

    def start(self, depths: np.ndarray, width: float) -> Scene:
        """No occluder, and a central glow, `width` of the frame wide, in the colour of the photo's lit parts."""
        down, across = (torch.linspace(-0.5, 0.5, count).to(self._photo) for count in self._rig.emitter.pixels)
        glow = torch.exp(-(down[:, None] ** 2 + across**2) / (2 * width**2))[..., None].repeat(1, 1, 3)
        colour = (self._photo / self._physics(glow)).flatten(0, 1).quantile(0.8, dim=0).clamp(min=0)
        return Scene(Voxels(glow.new_zeros(len(depths), 1, 1), depths), glow * colour)

    def __call__(self, scene: Scene, cells: tuple[int, int], slide: bool) -> Scene:
        """With `slide`, the emitter and a single layer also move together (see `Slide`)."""
        stage, depths = self._stage, scene.voxels.depths_in(self._rig)
        first = stretched(scene.voxels.occupancy.movedim(0, -1), cells).movedim(-1, 0).contiguous()
        occupancy, emitter = first.clone(), stretched(scene.emitter, self._rig.emitter.pixels) / self._unit
        sliding = Slide(self._rig, depths[0], cells, emitter.device)
        groups = [{"params": [part.requires_grad_()]} for part in (occupancy, emitter, sliding.offset)]
        optimiser = torch.optim.Adam(groups, betas=stage.momenta)
        slides = [round(moment * stage.steps) for moment in stage.slides] if slide else [0]
        fine, error = frequencies(self._rig.wall.pixels).to(emitter) > stage.coarse, stage.first_error

        def residual() -> Tensor:
            light = self._physics(emitter * self._unit, Voxels(occupancy, depths)) * sliding.factor()
            return self._small.masked(self._photo - light).movedim(-1, 0)

        for step in range(stage.steps):
            age = step / stage.steps if stage.annealed else 1.0
            falling = (1 - step / stage.steps) / stage.decay + stage.last_rate
            rate = stage.rate * min(1, (step + 1) / stage.warm_up, falling)
            ramp = min(1, max(0, (age - stage.emitter_from) / stage.emitter_ramp))
            rates = rate, rate * ramp, stage.slide_rate * (step < slides[-1])
            for group, value in zip(optimiser.param_groups, rates, strict=True):
                group["lr"] = value
            if step in slides:
                sliding.apply(occupancy, emitter, finish=step == slides[-1])
            left, before = residual(), error
            error = stage.first_error * (stage.model_error / stage.first_error) ** min(1, age / stage.annealed_by)
            if update := step % stage.update_steps == 0 or step in slides:
                support = _support(occupancy, stage.growth) if age >= stage.support_from else 1
                least = stage.residual_share * local_power(left.detach()).float() * fine
            if update or error != before:
                likelihood = self._likelihood(error, least)
            optimiser.zero_grad()
            (likelihood.cost(left) + self._prior(occupancy, emitter, first, hardness=age)).backward()
            optimiser.step()
            with torch.no_grad():
                occupancy.clamp_(0, 1).mul_(support)
                emitter.clamp_(min=0)
            self._advance()
        occupancy, emitter = occupancy.detach(), emitter.detach()
        misfit = self._likelihood(stage.model_error, 0).cost(residual()).item()
        loss = misfit + self._prior(occupancy, emitter, first, hardness=1).item()
        return Scene(Voxels(occupancy, depths), emitter * self._unit, misfit, loss)

    def _likelihood(self, error: float, least: Tensor | float) -> Likelihood:
        variances = term_variances(self._small.noise, self._rig.wall.pixels, error * math.sqrt(10), knee=2)
        return Likelihood(variances.clamp(min=least), self._small.mask, self._stage.background if self._lit else ())

    def _prior(self, occupancy: Tensor, emitter: Tensor, first: Tensor, hardness: float) -> Tensor:
        stage, cell, pixel = self._stage, 32 / math.sqrt(first[0].numel()), 16 / math.sqrt(emitter[..., 0].numel())
        edges = stage.emitter_tv * pixel * total_variation(emitter, stage.rounding)
        edges = edges + stage.occluder_tv * cell * total_variation(occupancy.movedim(0, -1), stage.rounding)
        bulk = stage.sparsity * occupancy.amax(dim=0).sum()
        bulk = bulk + stage.binarity * hardness * (occupancy * (1 - occupancy)).sum()
        if len(occupancy) > 1:
            bulk = bulk + stage.proximity * (occupancy - first).square().sum()
        return edges + cell**2 * bulk


def _support(occupancy: Tensor, growth: float) -> Tensor:
    """The cells near a solid part. Elsewhere occupancy could only be a haze that covers up a wrong emitter."""
    values = occupancy.detach().cpu().numpy()
    width = 2 * round(growth * values.shape[-1]) + 1
    near = ndimage.maximum_filter(solid_parts(values >= values.max() / 2), (1, width, width))
    return torch.from_numpy(near).to(occupancy)
