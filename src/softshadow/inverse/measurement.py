"""What a method is given: photos of one occluder, with their rig, mask, noise and exposure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import interpolate

from softshadow.inverse.spectrum import cosine_terms, spline_fit
from softshadow.io.photos import resize
from softshadow.physics.operator import Physics
from softshadow.rig import Rig

_GAUSSIAN_MEDIAN = 0.6745  # of the size of a unit Gaussian


@dataclass(frozen=True, eq=False)
class Measurement:
    """Photos of one occluder, with the camera taken out: photos ≈ Physics(rig)(emitters, occluder) + background."""

    rig: Rig
    """It has the photos' pixels, and no colour mix."""
    photos: Tensor
    """float32 (count, rows, columns, 3), in the emitter's colours. Each was scaled to a mean square of 1."""
    mask: Tensor | None
    """(rows, columns): the pixels that are valid in every photo, or None if all are. The rest are filled in."""
    noise: Tensor
    """(count,): the standard deviation of each photo's white noise, in the units of `photos`."""
    exposure: tuple[float, ...]
    """What each photo was divided by."""
    emitters: tuple[Tensor | None, ...]
    """The picture behind each photo, (emitter rows, emitter columns, 3) at any brightness, or None if unknown."""
    flat: bool = False
    """Whether a flat frame was divided out, and with it mottle, vignetting and the error of the rig's falloff."""
    dark: bool = False
    """Whether a dark frame was subtracted."""

    @classmethod
    def of(
        cls,
        rig: Rig,
        photos: Tensor | np.ndarray,
        mask: Tensor | None = None,
        emitters: Sequence[Tensor | None] = (),
        gain: Tensor | None = None,
        dark: bool = False,
    ) -> Self:
        """From one or several photos in the camera's colours, at any exposures. The result is on their device.

        `emitters` are the pictures of the first photos. `gain`, (rows, columns, 3), comes from a flat frame.
        """
        light = torch.as_tensor(photos).double().reshape(-1, *rig.wall.pixels, 3)
        light = light @ light.new_tensor(rig.wall.colour_mix).inverse().T / (1 if gain is None else gain.to(light))
        mask = None if mask is None or mask.all() else mask.to(light.device)
        if mask is not None:  # what needs a whole image gets an unshadowed wall's light, under the shadow around
            bare = bare_wall(rig).to(light)
            bare = (bare / bare.max()).clamp(min=1e-6)
            shadow = spline_fit(light.movedim(-1, 1) / bare, bare**2 * mask)
            light = light.where(mask[..., None], (bare * shadow).movedim(1, -1))
        exposure = light.square().mean((1, 2, 3)).sqrt()
        light = light / exposure[:, None, None, None]
        known = [None if picture is None else picture.to(light.device, torch.float32) for picture in emitters]
        return cls(
            rig=rig.replace(wall={"colour_mix": np.eye(3).tolist()}),
            photos=light.float(),
            mask=mask,
            noise=torch.tensor([estimate_noise(photo, mask) for photo in light], device=light.device),
            exposure=tuple(exposure.tolist()),
            emitters=(*known, *[None] * (len(light) - len(known))),
            flat=gain is not None,
            dark=dark,
        )

    def __len__(self) -> int:
        return len(self.photos)

    @property
    def photo(self) -> Tensor:
        """The only photo, (rows, columns, 3)."""
        (photo,) = self.photos
        return photo

    @property
    def channels(self) -> Tensor:
        """The photos as `Likelihood` takes them: (count · 3, rows, columns)."""
        return self.photos.movedim(-1, 1).flatten(0, 1)

    def selected(self, *indices: int) -> Self:
        """Some of the photos."""
        return replace(
            self,
            photos=self.photos[list(indices)],
            noise=self.noise[list(indices)],
            exposure=tuple(self.exposure[index] for index in indices),
            emitters=tuple(self.emitters[index] for index in indices),
        )

    def coarsened(self, wall_side: int | None, emitter_side: int | None = None) -> Self:
        """The same with about so many pixels along a side of the wall and of the emitter, and never more than now."""
        old, wall = self.rig.wall.pixels, fewer_pixels(self.rig.wall.pixels, wall_side)
        emitter, photos, mask = fewer_pixels(self.rig.emitter.pixels, emitter_side), resized(self.photos, wall), None
        # The model gives the light at a pixel's centre, which differs from the mean over it by 1/24 of the curvature.
        for axis, before, after in zip((1, 2), old, wall, strict=True):
            if after > 2:
                inner = torch.arange(-1, after - 1, device=photos.device).clamp(0, after - 3)
                photos = (
                    photos - photos.diff(n=2, dim=axis).index_select(axis, inner) * (1 - (after / before) ** 2) / 24
                )
        if self.mask is not None:  # near valid pixels, the filling can be trusted
            shares = resized(self.mask[..., None].float(), wall)[..., 0]
            mask = shares >= shares.quantile(0.75).clamp(1e-6, 0.5)
        return replace(
            self,
            rig=self.rig.replace(wall={"pixels": wall}, emitter={"pixels": emitter}),
            photos=photos,
            mask=mask,
            noise=self.noise * math.sqrt(math.prod(wall) / math.prod(old)),
            emitters=tuple(None if picture is None else resized(picture, emitter) for picture in self.emitters),
        )

    def refilled(self, fits: Tensor) -> Self:
        """The same with its invalid pixels taken from `fits` to the photos, bent to meet the pixels around them."""
        if self.mask is None:
            return self
        bend = spline_fit((self.photos - fits).movedim(-1, 1), self.mask).movedim(1, -1)
        return replace(self, photos=self.photos.where(self.mask[..., None], fits + bend))

    def masked(self, images: Tensor) -> Tensor:
        """(..., rows, columns, channels) images or residuals, with zeros at the invalid pixels."""
        return images if self.mask is None else images * self.mask[..., None].to(images.device)

    def rms(self, images: Tensor) -> float:
        """The root mean square of (..., rows, columns, channels) images over the valid pixels."""
        return math.sqrt(float(self.masked(images).double().square().mean()) / _valid_share(self.mask))


def estimate_noise(photo: Tensor, mask: Tensor | None = None) -> float:
    """The standard deviation of a photo's white noise, from its finest detail, of which a soft shadow has none.

    The pixels outside the `mask` have been filled in smoothly, and so bring no noise.
    """
    rows, columns, _ = photo.shape
    finest = cosine_terms(photo.double().movedim(-1, 0))[:, rows // 2 :, columns // 2 :].flatten(1)
    deviations = finest.abs().median(dim=1).values / _GAUSSIAN_MEDIAN  # it ignores the few terms that edges reach
    return math.sqrt(float(deviations.square().mean()) / _valid_share(mask))


def bare_wall(rig: Rig) -> Tensor:
    """The light of an emitter of ones with no occluder, (rows, columns), before the colour mix."""
    few = rig.replace(emitter={"pixels": (1, 1)})
    return Physics(few, samples=8).matrix().view(rig.wall.pixels)


def resized(images: Tensor, pixels: tuple[int, int]) -> Tensor:
    """(..., rows, columns, channels) images, averaged over the area of each new pixel."""
    planes = images.detach().movedim((-3, -2), (0, 1)).cpu().numpy()
    return torch.from_numpy(resize(planes, pixels)).movedim((0, 1), (-3, -2)).to(images.device)


def stretched(image: Tensor, pixels: tuple[int, int]) -> Tensor:
    """A (rows, columns, channels) image, interpolated bilinearly."""
    planes = interpolate(image.movedim(-1, 0)[None], pixels, mode="bilinear", antialias=True)
    return planes[0].movedim(0, -1).contiguous()


def fewer_pixels(pixels: tuple[int, int], side: int | None) -> tuple[int, int]:
    """About `side`² pixels in the same proportions, unless that is hardly fewer."""
    shrink = 1 if side is None else side / math.sqrt(math.prod(pixels))
    return pixels if shrink > 0.9 else (max(1, round(pixels[0] * shrink)), max(1, round(pixels[1] * shrink)))


def _valid_share(mask: Tensor | None) -> float:
    return 1.0 if mask is None else float(mask.float().mean())
