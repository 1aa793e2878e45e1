"""Pixels that the camera clipped.

`clipped` is a boolean (rows, columns) mask, or None for a photo with none. A fit leaves those pixels out. What needs a
whole image, such as a network or an estimate of the noise, gets one that is filled in from the other pixels.
"""

import torch
from torch import Tensor

from softshadow.inverse.coarse import coarsened, resized
from softshadow.inverse.spectrum import smooth_fit
from softshadow.physics.transport import Transport
from softshadow.rig import Rig


def filled(rig: Rig, photo: Tensor, clipped: Tensor | None) -> Tensor:
    """The photo with its clipped pixels guessed: an unshadowed wall's light, under the shadow around them."""
    if clipped is None:
        return photo
    bare_rig, _ = coarsened(rig, photo, max(rig.wall.pixels), 4)
    bare = Transport(bare_rig).matrix.sum(dim=1).reshape(*clipped.shape, 1).to(photo)
    bare = (bare / bare.max()).clamp(min=1e-6)
    return photo.where(~clipped[..., None], bare * smooth_fit(photo / bare, bare[..., 0] ** 2 * ~clipped))


def refilled(photo: Tensor, clipped: Tensor | None, fit: Tensor) -> Tensor:
    """The photo with its clipped pixels taken from a `fit` to it, bent to meet the pixels around them."""
    if clipped is None:
        return photo
    return photo.where(~clipped[..., None], fit + smooth_fit(photo - fit, ~clipped))


def clipped_at(clipped: Tensor | None, pixels: tuple[int, int]) -> Tensor | None:
    """The mask for a filled photo that is averaged down to `pixels`. Near known pixels, the filling can be trusted."""
    return None if clipped is None else resized(clipped[..., None].float(), pixels)[..., 0] > 0.5


def unclipped(images: Tensor, clipped: Tensor | None) -> Tensor:
    """(rows, columns, channels) images or residuals, with zeros at the clipped pixels."""
    return images if clipped is None else torch.where(clipped[..., None].to(images.device), 0, images)
