"""What the encoder sees of a photo."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from softshadow.errors import InputError
from softshadow.optics.falloff import falloff, view_dimming, vignetting
from softshadow.rig import Rig, cell_centres


def _unshadowed_wall(rig: Rig) -> Tensor:
    """The shading (rows, columns) that a flat emitter gives the wall, up to a constant."""
    x, z = rig.wall_points()
    # The shading is so smooth that a few source points stand for them all.
    dx = (x[:, None] - cell_centres(rig.emitter.x, 4))[None, :, None, :]
    dz = (z[:, None] - cell_centres(rig.emitter.z, 4))[:, None, :, None]
    exponents = rig.emitter.view_exponents
    light = falloff(dx, dz, rig.distance, rig.emitter.falloff == "quartic")
    light *= view_dimming(dx, rig.distance, exponents.horizontal) * view_dimming(dz, rig.distance, exponents.vertical)
    wall = torch.from_numpy(light.sum((2, 3)) * vignetting(rig))
    return (wall / wall.max()).clamp_min(1e-4).float()


def _normalised(images: Tensor) -> Tensor:
    """Each of (batch, channels, rows, columns) at a root mean square of 1; black stays black."""
    return images / images.square().mean((1, 2, 3), keepdim=True).sqrt().clamp_min(1e-12)


def _difference(images: Tensor, down: int, across: int) -> Tensor:
    """A finite difference of these orders, with its edges repeated to keep the size."""
    inner = images.diff(down, dim=2).diff(across, dim=3)
    return functional.pad(inner, (across // 2, (across + 1) // 2, down // 2, (down + 1) // 2), mode="replicate")


class PhotoInput(nn.Module):
    """Removes a photo's exposure and resamples it to `size`².

    With `relative`, the photo is first divided by the rig's unshadowed wall, and its first and second differences
    follow it as channels. A penumbra is the occluder's outline blurred by the emitter: differences undo much of that.
    """

    wall: Tensor

    def __init__(self, rig: Rig, size: int, relative: bool) -> None:
        super().__init__()
        self.shape, self.size, self.relative = (*rig.wall.pixels, 3), size, relative
        self.channels = 18 if relative else 3
        self.register_buffer("wall", _unshadowed_wall(rig), persistent=False)

    def forward(self, photos: Tensor) -> Tensor:
        """Linear (batch, rows, columns, 3) to (batch, channels, size, size)."""
        if photos.shape[1:] != self.shape:
            raise InputError(f"the photos are {tuple(photos.shape[1:])}, but the network's rig has {self.shape}")
        # Dividing by the peak first keeps the squares of any exposure within float32.
        peak = photos.abs().amax((1, 2, 3), keepdim=True)
        images = (photos / torch.where(peak > 0, peak, 1)).float().permute(0, 3, 1, 2)
        if self.relative:
            images = images / self.wall
        if images.shape[2:] != (self.size, self.size):
            images = functional.interpolate(images, (self.size, self.size), mode="bilinear", antialias=True)
        images = _normalised(images.contiguous())
        if not self.relative:
            return images
        first = torch.cat([_difference(images, 1, 0), _difference(images, 0, 1)], 1)
        second = torch.cat([_difference(images, 2, 0), _difference(images, 1, 1), _difference(images, 0, 2)], 1)
        shadow = images - images.mean((2, 3), keepdim=True)
        return torch.cat([_normalised(shadow), _normalised(first), _normalised(second)], 1)
