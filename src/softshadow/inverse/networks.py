"""The trained networks: which rigs they serve, and what they make of a photo."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from softshadow.inverse.coarse import resized
from softshadow.inverse.doubts import Doubt
from softshadow.inverse.options import Options
from softshadow.models.loading import load_sdf, load_ssd
from softshadow.models.sdf import SDFAutoencoder
from softshadow.models.ssd import SoftShadowDiffusion
from softshadow.physics.falloff import vignetting
from softshadow.rig import Rig

_FEW_STEPS = 300
_RIG_SLACK = 0.005  # of the distance: about the error of a tape measure, which training imitates
# Each colour is a lamp of its own, so a photo with its channels in another order is a second opinion.
_COLOUR_ORDERS = list(itertools.permutations(range(3)))


@dataclass(frozen=True)
class Guess:
    """Clouds (draws, points, 3) in the unit frame, and what the network's heads say of each, if it has them.

    `poses` and `errors` are (draws, 4), as `PoseHead` gives them. `emitters` are (draws, rows, columns, 3).
    """

    clouds: Tensor
    poses: Tensor | None
    errors: Tensor | None
    emitters: Tensor | None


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

    def differences(self, rig: Rig) -> list[str]:
        """Why these networks cannot be used with `rig`, field by field.

        Pixels, falloff, vignetting and colour mix never matter, since `guess` converts the photo.
        """
        theirs, ours = rig.to_dict(), self.rig.to_dict()
        excused = ["emitter.pixels", "emitter.falloff", "wall.pixels", "wall.vignetting", "wall.colour_mix"]
        for part, axis in itertools.product(("emitter", "wall"), "xz"):
            if np.allclose(theirs[part][axis], ours[part][axis], rtol=0, atol=_RIG_SLACK * rig.distance):
                excused.append(f"{part}.{axis}")
        if abs(rig.distance - self.rig.distance) <= _RIG_SLACK * rig.distance:
            excused.append("distance")
        for axis, most in zip(("horizontal", "vertical"), self.diffusion.trained_dimming, strict=True):
            if -0.5 <= theirs["emitter"]["view_exponents"][axis] - ours["emitter"]["view_exponents"][axis] <= most:
                excused.append(f"emitter.view_exponents.{axis}")
        region, middle = self.rig.occluder_region, rig.occluder_region.centre
        if (region.low <= middle).all() and (middle <= region.high).all():
            excused.append("occluder_region")
        return [text for text in self.rig.differences(rig) if not text.startswith(tuple(excused))]

    def doubts(self) -> list[Doubt]:
        steps = self.diffusion.trained_steps
        message = f"The checkpoint was trained for only {steps} steps, so its shape is little more than a guess."
        return [Doubt("untrained", message)] if steps < _FEW_STEPS else []

    def guess(self, rig: Rig, photo: Tensor, draws: int, options: Options, generator: torch.Generator) -> Guess:
        """Read a photo of `rig` that is in the emitter's colours."""
        network = self.diffusion.to(photo.device)
        seen = resized(photo / photo.new_tensor(vignetting(rig))[..., None], self.rig.wall.pixels)
        seen = seen * photo.new_tensor(vignetting(self.rig))[..., None]
        orders = torch.tensor([_COLOUR_ORDERS[draw % len(_COLOUR_ORDERS)] for draw in range(draws)])
        photos = torch.stack([seen[..., order] for order in orders]) @ photo.new_tensor(self.rig.wall.colour_mix).T
        other_falloff = torch.full((draws,), rig.emitter.falloff != self.rig.emitter.falloff, device=photo.device)
        with torch.no_grad():
            encoding = network.encode(photos, other_falloff)
        clouds = network.draw(encoding, options.points, options.steps, options.sampler, generator)
        emitters = encoding.emitter
        if emitters is not None:
            emitters = torch.stack([one[..., order] for one, order in zip(emitters, orders.argsort(1), strict=True)])
        return Guess(clouds, encoding.pose, encoding.pose_error, emitters)


def load_networks(checkpoint: str | Path | None, sdf_checkpoint: str | Path | None, with_sdf: bool) -> Networks:
    """A checkpoint that is not given is the shipped one."""
    return Networks(load_ssd(checkpoint), load_sdf(sdf_checkpoint) if with_sdf else None)
