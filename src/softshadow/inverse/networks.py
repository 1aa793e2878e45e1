"""The trained networks: which rigs they serve, and what they make of a photo."""

import itertools
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from softshadow.errors import InputError
from softshadow.inverse.diagnostics import Diagnostic
from softshadow.models.canonical import CanonicalFrame, Perspective
from softshadow.models.heads import PoseHead
from softshadow.models.loading import load_sdf, load_ssd
from softshadow.models.photo_input import RigInput
from softshadow.models.samplers import Sampler
from softshadow.models.sdf import SDFAutoencoder
from softshadow.models.ssd import Encoding, SoftShadowDiffusion
from softshadow.rig import Rig

_FEW_STEPS = 300
# The photographed field along each axis, in penumbras, over that of the weights' own rig (docs/weights.md).
_SPANS = 0.25, 6.0
_VAGUE_POSE = 0.15, 0.15, 0.15, 0.25  # the errors of a pose that is only the middle of the field
# Each colour is a lamp of its own, so a photo with its channels in another order is a second opinion.
_COLOUR_ORDERS = list(itertools.permutations(range(3)))
_GREYS = [(channel,) * 3 for channel in range(3)]
_shipped_ssd = cache(load_ssd)


@dataclass(frozen=True)
class FirstGuess:
    """Draws of a scene, in the rig's frame. They are float32, on the photo's device."""

    clouds: Tensor
    """(draws, points, 3) on the occluder's surface, in metres."""
    emitters: Tensor
    """(draws, rows, columns, 3) at the rig's pixels. Only the photo can say how bright each channel is."""
    errors: Tensor
    """(draws, 4): the mean absolute error to expect of the occluder's slopes x/y and z/y from the emitter's centre, of
    the logarithm of its depth y, and of the logarithm of its size over its depth."""


@dataclass(frozen=True)
class Networks:
    diffusion: SoftShadowDiffusion
    sdf: SDFAutoencoder | None

    @property
    def rig(self) -> Rig:
        return self.diffusion.rig

    @property
    def has_heads(self) -> bool:
        """Whether the network guesses the whole scene, and not the shape alone."""
        return self.diffusion.pose_head is not None and self.diffusion.emitter_head is not None

    def objection(self, rig: Rig) -> str | None:
        """Why these networks cannot serve `rig`, or None if they can."""
        if (Perspective.of(rig).span <= 0).any():
            return "nothing in occluder_region can cast a shadow on the photographed wall"
        frame = self.diffusion.frame(rig)
        for axis, span, home in zip("xz", frame.spans, frame.there.span, strict=True):
            if not _SPANS[0] <= span <= _SPANS[1]:
                return (
                    f"along {axis}, the wall that the occluder can shade spans {span * home:.2g} times the width of a "
                    f"penumbra, and these weights read from {_SPANS[0] * home:.2g} to {_SPANS[1] * home:.2g}"
                )
        return None

    @torch.no_grad()
    def first_guess(
        self,
        rig: Rig,
        photo: Tensor,
        draws: int,
        generator: torch.Generator,
        *,
        points: int = 2048,
        steps: int | None = None,
        sampler: Sampler = "dpm",
        grey: bool = False,
    ) -> FirstGuess:
        """Read a photo (rows, columns, 3) of `rig` that is in the emitter's colours, with no pixel missing.

        With a `generator` on the CPU, a seed gives the same draws on any device. A network with no pose head puts its
        shapes in the middle of the field, at half the region's size; one with no emitter head guesses a flat emitter.
        With `grey`, each draw sees one channel alone: red, green and blue by turns.
        """
        if objection := self.objection(rig):
            raise InputError(f"the weights cannot serve this rig: {objection}")
        network, light = self.diffusion.to(photo.device), photo.detach().cpu().numpy()
        frame = network.frame(rig, light)
        orders = [list(order) for order in itertools.islice(itertools.cycle(_GREYS if grey else _COLOUR_ORDERS), draws)]
        carried = frame.photo_to_home(light / max(np.abs(light).max(), 1e-30))

        def tensor(array: np.ndarray) -> Tensor:
            return torch.from_numpy(np.ascontiguousarray(array, np.float32)).to(photo.device)

        encoding = network.encode(
            tensor(np.stack([carried[..., order] for order in orders]) @ np.transpose(self.rig.wall.colour_mix)),
            torch.full((draws,), frame.home != self.rig, device=photo.device),
            RigInput(tensor(frame.unseen).expand(draws, -1, -1), tensor(frame.features).expand(draws, -1)),
        )
        shapes = network.draw(encoding, points, steps, sampler, generator).cpu().numpy()
        centres, sizes, errors = _boxes(network.pose_head, encoding, frame)
        # A wild draw must still lie between the planes, or it would come back on the far side of infinity.
        clouds = shapes * sizes[:, None, None] + centres[:, None]
        clouds[..., 1] = clouds[..., 1].clip(0.01 * self.rig.distance, 0.99 * self.rig.distance)
        emitters = np.ones((draws, *rig.emitter.pixels, 3), np.float32)
        if encoding.emitter is not None:
            pictures = frame.emitter_from_home(_at_pixels(encoding.emitter, rig.emitter.pixels).cpu().numpy())
            emitters = np.stack([one[..., np.argsort(order)] for one, order in zip(pictures, orders, strict=True)])
        return FirstGuess(
            tensor(frame.points_from_home(clouds)), tensor(emitters), tensor(frame.errors_from_home(errors, centres))
        )

    def diagnostics(self) -> list[Diagnostic]:
        steps = self.diffusion.trained_steps
        message = f"The checkpoint was trained for only {steps} steps, so its shape is little more than a guess."
        return [Diagnostic("untrained", message)] if steps < _FEW_STEPS else []


def _boxes(head: PoseHead | None, encoding: Encoding, frame: CanonicalFrame) -> tuple[np.ndarray, ...]:
    """Each draw's centre (draws, 3), longest side (draws,) and errors (draws, 4), in the network's own rig."""
    if head is not None and encoding.pose is not None and encoding.pose_error is not None:
        return tuple(part.cpu().double().numpy() for part in (*head.to_box(encoding.pose), encoding.pose_error))
    region, draws = frame.home.occluder_region, len(encoding.latent)
    depth = 1 / (frame.there.parallax / frame.zoom + 1 / frame.home.distance)
    centre = frame.home.emitter.centre + depth * np.insert(frame.there.middle, 1, 1)
    size = (region.high - region.low).max() / 2 * depth / region.centre[1]
    return np.tile(centre, (draws, 1)), np.full(draws, size), np.tile(_VAGUE_POSE, (draws, 1))


def _at_pixels(emitters: Tensor, pixels: tuple[int, int]) -> Tensor:
    planes = functional.interpolate(emitters.permute(0, 3, 1, 2), pixels, mode="bilinear", antialias=True)
    return planes.permute(0, 2, 3, 1)


def load_networks(checkpoint: str | Path | None, sdf_checkpoint: str | Path | None, with_sdf: bool) -> Networks:
    """A checkpoint that is not given is the shipped one."""
    diffusion = _shipped_ssd() if checkpoint is None else load_ssd(checkpoint)
    return Networks(diffusion, load_sdf(sdf_checkpoint) if with_sdf else None)
