"""Descent on the occupancies and the emitter together, with a prior on each: one stage of the voxel method.

Photo and emitter are scaled as in `linear`, so that the weights below mean the same in every rig. They were chosen on
simulated scenes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.nn.functional import interpolate

from softshadow.inverse.clipping import clipped_at, unclipped
from softshadow.inverse.coarse import coarsened
from softshadow.inverse.linear import FINEST_NOISE, background_terms, differences
from softshadow.inverse.sliding import Slide
from softshadow.inverse.spectrum import cosine_terms, estimate_noise, frequencies, local_power
from softshadow.physics.layers import Layers
from softshadow.rig import Rig

# Weights of the occupancies' priors, for a layer of 32 × 32 cells.
_BULK, _HARDNESS, _TIE = 3.0, 10.0, 10.0
_REACH = 2  # of those cells, by which an occluder may grow between two looks at it
_FIRST_ERROR = 0.05
# Moments, as shares of a stage's steps.
_HOLD = 0.1  # until then a fresh start's emitter stays as it is, and the shadow goes to the occupancies
_COMPACT = 0.2  # from then on it has no haze
_SLIDES = 0.2, 0.4, 0.6


@dataclass(frozen=True)
class Stage:
    """How one descent runs. A `fresh` one first follows the photo loosely, and hardens only gradually."""

    sides: tuple[int, int]  # of the wall and the emitter, for `coarsened`
    steps: int
    rate: float
    error: float  # of the model, at the end
    caution: float  # the share of what is left over at each frequency that counts as error too
    emitter_edges: float  # the weight of the emitter's total variation, at 16 × 16 pixels
    occluder_edges: float  # the same for the occupancies, at 32 × 32 cells
    fresh: bool = False


@dataclass(frozen=True)
class Guess:
    """Occupancies (layers, rows, columns) at `depths`, and an emitter. The scores compare guesses of a stage."""

    occupancy: Tensor
    depths: np.ndarray
    emitter: Tensor
    misfit: float = np.inf
    loss: float = np.inf  # with the priors


class JointFit:
    """One photo, in the emitter's colours, at one resolution and for one set of layers."""

    def __init__(
        self,
        rig: Rig,
        photo: Tensor,
        clipped: Tensor | None,
        stage: Stage,
        depths: np.ndarray,
        cells: tuple[int, int],
        lit: bool,
    ) -> None:
        """`lit` allows a background. `clipped` pixels are left out."""
        self._stage = stage
        self.rig, small = coarsened(rig, photo, *stage.sides)
        self.layers, self._device = Layers(self.rig, depths, cells, photo.device), photo.device
        exposure, wall = small.square().mean().sqrt(), self.rig.wall.pixels
        self._photo, self._empty = small / exposure, photo.new_zeros(len(depths), *cells)
        self._gain = (
            1 / self.layers.forward(self._empty, photo.new_ones(*self.rig.emitter.pixels, 3)).square().mean().sqrt()
        )
        self.brightness = float(self._gain * exposure)
        self._clipped = clipped_at(clipped, wall)
        self._noise = max(estimate_noise(photo, clipped) / float(exposure) * wall[0] / len(photo), FINEST_NOISE) ** 2
        self._frequency = frequencies(wall).to(photo.device)
        self._spectrum = (1 + (self._frequency / 2) ** 2) ** -0.5 * 10
        terms, degrees = (part[..., :6].to(photo.device) for part in background_terms(wall))
        self._smooth = cosine_terms(unclipped(terms, self._clipped)).float()
        self._smooth_variance = (0.01 if lit else 1e-9) * 0.1**degrees

    def start(self, width: float) -> Guess:
        """No occluder, and a central glow, `width` of the frame wide, in the colour of the photo's lit parts."""
        down, across = (torch.linspace(-0.5, 0.5, count, device=self._device) for count in self.rig.emitter.pixels)
        glow = torch.exp(-(down[:, None] ** 2 + across**2) / (2 * width**2))[..., None].repeat(1, 1, 3)
        ratio = self._photo / (self._gain * self.layers.forward(self._empty, glow))
        return Guess(self._empty, self.layers.depths, glow * ratio.flatten(0, 1).quantile(0.8, dim=0).clamp(min=0))

    def descend(self, guess: Guess, slide: bool, advance: Callable[[], object]) -> Guess:
        """Improve a guess by Adam. With `slide`, the emitter and the occluder also move together (see `Slide`)."""
        stage, sliding = self._stage, Slide(self.layers, self._device)
        first = _stretched(guess.occupancy, self.layers.cells)
        emitter = stretched_emitter(guess.emitter, self.rig.emitter.pixels)
        occupancy = first.clone()
        groups = [{"params": [part.requires_grad_()]} for part in (occupancy, emitter, sliding.offset)]
        optimiser = torch.optim.Adam(groups, betas=(0.9, 0.99))
        slides = [round(moment * stage.steps) for moment in _SLIDES] if slide else [0]
        for step in range(stage.steps):
            age = step / stage.steps if stage.fresh else 1.0
            rate = stage.rate * min(1, (step + 1) / 10, (1 - step / stage.steps) / 0.3 + 0.02)
            rates = rate, rate * min(1, max(0, 20 * (age - _HOLD))), 0.1 * (step < slides[-1])
            for group, value in zip(optimiser.param_groups, rates, strict=True):
                group["lr"] = value
            if step in slides:
                sliding.apply(occupancy, emitter, finish=step == slides[-1])
            residual = self._residual(occupancy, emitter, sliding.factor())
            if step % 20 == 0 or step in slides:
                support = _support(occupancy) if age >= _COMPACT else 1
                left_over = stage.caution * local_power(residual.detach()).float() * (self._frequency > 5)
            error = _FIRST_ERROR * (stage.error / _FIRST_ERROR) ** min(1, age / 0.7)
            misfit = self._misfit(residual, self._variances(error).maximum(left_over))
            optimiser.zero_grad()
            (misfit + self._prior(occupancy, emitter, first, hardness=age)).backward()
            optimiser.step()
            with torch.no_grad():
                occupancy.clamp_(0, 1).mul_(support)
                emitter.clamp_(min=0)
            advance()
        occupancy, emitter = occupancy.detach(), emitter.detach()
        misfit = self._misfit(self._residual(occupancy, emitter), self._variances(stage.error))
        loss = misfit + self._prior(occupancy, emitter, first, hardness=1)
        return Guess(occupancy, self.layers.depths, emitter, float(misfit), float(loss))

    def _residual(self, occupancy: Tensor, emitter: Tensor, factor: Tensor | float = 1) -> Tensor:
        return unclipped(self._photo - self._gain * self.layers.forward(occupancy, emitter) * factor, self._clipped)

    def _variances(self, error: float) -> Tensor:
        return self._noise + error**2 * self._spectrum

    def _misfit(self, residual: Tensor, variances: Tensor) -> Tensor:
        """Half the weighted squared error, under the background that makes it least."""
        terms, weighted = cosine_terms(residual), self._smooth / variances[:, None]
        with torch.no_grad():
            gram = (self._smooth.T @ weighted + torch.diag(1 / self._smooth_variance)).double()
            background = torch.linalg.solve(gram, (weighted.T @ terms).double()).float()
        error = (terms - self._smooth @ background).square() / variances[:, None]
        return (error.sum() + (background.square() / self._smooth_variance[:, None]).sum()) / 2

    def _prior(self, occupancy: Tensor, emitter: Tensor, first: Tensor, hardness: float) -> Tensor:
        """Few edges in both; and occupancies that are sparse, 0 or 1, and with several layers, near the `first`."""
        cell, pixel = 32 / np.sqrt(occupancy[0].numel()), 16 / np.sqrt(emitter[..., 0].numel())
        edges = self._stage.emitter_edges * pixel * _variation(
            emitter
        ) + self._stage.occluder_edges * cell * _variation(occupancy.permute(1, 2, 0))
        bulk = _BULK * occupancy.amax(dim=0).sum() + _HARDNESS * hardness * (occupancy * (1 - occupancy)).sum()
        if len(occupancy) > 1:
            bulk = bulk + _TIE * (occupancy - first).square().sum()
        return edges + cell**2 * bulk


def solid_parts(solid: np.ndarray) -> np.ndarray:
    """The connected parts of a boolean grid that have at least a tenth of the largest one's cells."""
    parts, _ = ndimage.label(solid, np.ones([3] * solid.ndim))
    volumes = np.bincount(parts[solid], minlength=1)
    return solid & (volumes[parts] >= 0.1 * volumes.max())


def _support(occupancy: Tensor) -> Tensor:
    """The cells near a solid part. Elsewhere occupancy could only be a haze that covers up a wrong emitter."""
    values = occupancy.detach().cpu().numpy()
    reach = round(_REACH * values.shape[-1] / 32)
    near = ndimage.maximum_filter(solid_parts(values >= values.max() / 2), (1, 2 * reach + 1, 2 * reach + 1))
    return torch.from_numpy(near).to(occupancy)


def stretched_emitter(emitter: Tensor, pixels: tuple[int, int]) -> Tensor:
    return _stretched(emitter.permute(2, 0, 1), pixels).permute(1, 2, 0).contiguous()


def _stretched(planes: Tensor, size: tuple[int, int]) -> Tensor:
    return interpolate(planes[None], size, mode="bilinear", antialias=True)[0].clone()


def _variation(image: Tensor) -> Tensor:
    """The total variation of (rows, columns, channels), rounded off at zero so that it has a gradient."""
    return (differences(image).square().sum(dim=(0, 3)) + 1e-4).sqrt().sum()
