"""What the encoder sees of a photo."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from softshadow.errors import InputError
from softshadow.models.canonical import FEATURES, unshadowed_wall
from softshadow.physics.falloff import with_other_falloff
from softshadow.rig import Rig


class RigInput(NamedTuple):
    """What a `CanonicalFrame` says of each photo's own rig. Both are 0 in the network's."""

    unseen: Tensor
    """(batch, wall rows, wall columns)."""
    features: Tensor
    """(batch, FEATURES)."""


def _strength(images: Tensor) -> Tensor:
    """The root mean square (batch, 1, 1, 1) of (batch, channels, rows, columns), and never 0."""
    return images.square().mean((1, 2, 3), keepdim=True).sqrt().clamp_min(1e-6)


def _resampled(images: Tensor, size: int) -> Tensor:
    if images.shape[2:] == (size, size):
        return images
    return functional.interpolate(images, (size, size), mode="bilinear", antialias=True)


def _difference(images: Tensor, down: int, across: int, step: int = 1) -> Tensor:
    """A finite difference of these orders, between pixels `step` apart. It is 0 along the edges that it lacks."""
    for _ in range(down):
        images = images[:, :, step:] - images[:, :, :-step]
    for _ in range(across):
        images = images[..., step:] - images[..., :-step]
    down, across = down * step, across * step
    return functional.pad(images, (across // 2, (across + 1) // 2, down // 2, (down + 1) // 2))


def _slopes(images: Tensor) -> Tensor:
    return torch.cat([_difference(images, 1, 0), _difference(images, 0, 1)], 1)


def _curvatures(images: Tensor, step: int = 1) -> Tensor:
    return torch.cat([_difference(images, down, 2 - down, step) for down in range(3)], 1)


class PhotoInput(nn.Module):
    """Removes a photo's exposure and resamples it to `size`².

    With `relative`, the photo is first divided by the rig's unshadowed wall, and its first and second differences
    follow it as channels. A penumbra is the occluder's outline blurred by the emitter: differences undo much of that.
    With `scales` too, second differences come at three scales, since a clean photo is best read finely and a noisy one
    coarsely.
    """

    walls: Tensor

    def __init__(
        self,
        rig: Rig,
        size: int,
        relative: bool,
        scales: bool = False,
        both_falloffs: bool = False,
        rig_input: bool = False,
    ) -> None:
        super().__init__()
        self.shape, self.size = (*rig.wall.pixels, 3), size
        self.relative, self.scales, self.both_falloffs, self.rig_input = relative, scales, both_falloffs, rig_input
        self.channels = (70 if scales else 18 if relative else 3) + both_falloffs + rig_input * (1 + FEATURES)
        walls = np.stack([unshadowed_wall(each) for each in (rig, with_other_falloff(rig))])
        self.register_buffer("walls", torch.from_numpy(walls), persistent=False)

    def forward(self, photos: Tensor, other_falloff: Tensor | None = None, rigs: RigInput | None = None) -> Tensor:
        """Linear (batch, rows, columns, 3) to (batch, channels, size, size).

        `other_falloff` (batch,) marks the photos whose falloff is not the rig's. `rigs` describes photos that were
        carried from other rigs.
        """
        if photos.shape[1:] != self.shape:
            raise InputError(f"the photos are {tuple(photos.shape[1:])}, but the network's rig has {self.shape}")
        if other_falloff is None:
            other_falloff = torch.zeros(len(photos), dtype=torch.bool, device=photos.device)
        # Dividing by the peak first keeps the squares of any exposure within float32.
        peak = photos.abs().amax((1, 2, 3), keepdim=True)
        images = (photos / torch.where(peak > 0, peak, 1)).float().permute(0, 3, 1, 2).contiguous()
        images = images / self.walls[other_falloff.long(), None]
        if self.scales:
            planes = self._at_three_scales(images)
        elif self.relative:
            images = _resampled(images, self.size)
            groups = images - images.mean((2, 3), keepdim=True), _slopes(images), _curvatures(images)
            planes = [group / _strength(group) for group in groups]
        else:
            images = _resampled(images * self.walls[0], self.size)
            planes = [images / _strength(images)]
        if self.both_falloffs:
            planes.append(other_falloff[:, None, None, None].float())
        if self.rig_input and rigs is None:
            planes.append(images.new_zeros(len(photos), 1 + FEATURES, 1, 1))
        elif self.rig_input and rigs is not None:
            planes += [3 * _resampled(rigs.unseen[:, None], self.size), rigs.features[..., None, None]]
        return torch.cat([plane.expand(-1, -1, self.size, self.size) for plane in planes], 1)

    def _at_three_scales(self, images: Tensor) -> list[Tensor]:
        fine = _resampled(images, 2 * self.size)
        # Each colour is a lamp of its own, so each is brought to about the same level; a dark one, only part way.
        colour = fine.abs().mean((2, 3), keepdim=True)
        brightest = colour.amax(1, keepdim=True).clamp_min(1e-12)
        fine = fine / (colour + 0.15 * brightest)
        images = functional.avg_pool2d(fine, 2)
        smooth = functional.avg_pool2d(images, 3, 1, 1, count_include_pad=False)
        groups = [
            _slopes(images),
            functional.pixel_unshuffle(_curvatures(fine), 2),
            _curvatures(images),
            _curvatures(smooth, min(3, (self.size - 1) // 2)),
        ]
        strengths = [_strength(group) for group in groups]
        return [
            5 * (images - images.mean((2, 3), keepdim=True)),
            *(group / strength for group, strength in zip(groups, strengths, strict=True)),
            *(strength.log() + 4.5 for strength in strengths),
            colour / brightest,
        ]
