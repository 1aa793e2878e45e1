"""What a real rig and camera do to a clean photo, drawn afresh for each one, on the photos' device.

Nothing here waits for a GPU: the host chooses which photos get each fault, and never reads a value back.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import torch
from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat
from torch import Tensor
from torch.nn import functional

from softshadow.physics.falloff import bare_light, corner_share, view_dimming, with_other_falloff
from softshadow.physics.sensor import MOTTLE_SCALE, add_background, add_mottle, add_noise
from softshadow.rig import Rig

Share = Annotated[float, Field(ge=0, le=1)]
_LAMPS = 8  # along each side of the emitter: enough for the light on an unshadowed wall


class Degraded(NamedTuple):
    """Photos, the emitters that they now show, and which of them, (batch,), no longer have the rig's falloff."""

    photo: Tensor
    emitter: Tensor
    other_falloff: Tensor


class Augmentation(BaseModel):
    """The largest size of each fault. Zero or null turns one off.

    Args:
        snr: The range of the signal-to-noise ratio, in dB. Every photo gets noise.
        blur: The standard deviation of every photo's blur, in pixels.
        recolour: Swap and fade the colours of each emitter and its photo. This is exact, since light is linear.
        other_falloff: The share of photos that are relit with the falloff that the rig does not have.
        background_share: The share of photos that get a background.
        sbr: The range of the signal-to-background ratio, in dB.
        share: The share of photos that get the faults below.
        together: Give the background and those faults to the same photos, as far as their shares allow.
        mottle: The standard deviation of the wall's albedo, as a share of its mean.
        exposure: Stops, up or down.
        crosstalk: The share of one colour that another channel records.
        vignetting: The share of light lost at the corners.
        view_exponents: The monitor's dimming with angle, horizontal and vertical, beyond the rig's own.
        rig_error: How far the photo's edges move by each of a shift, a stretch and a turn, in metres.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    snr: tuple[float, float] | None = (20.0, 60.0)
    blur: Annotated[float, Field(ge=0, le=0.7)] = 0.0
    recolour: bool = False
    other_falloff: Share = 0.0
    background_share: Share = 0.5
    sbr: tuple[float, float] | None = (5.0, 40.0)
    share: Share = 0.5
    together: bool = False
    mottle: Annotated[float, Field(ge=0, le=0.2)] = 0.0
    exposure: NonNegativeFloat = 2.0
    crosstalk: Share = 0.4
    vignetting: Share = 0.35
    view_exponents: tuple[NonNegativeFloat, NonNegativeFloat] = (3.0, 20.0)
    rig_error: NonNegativeFloat = 0.006

    def apply(self, photos: Tensor, emitters: Tensor, rig: Rig, foreign: Sequence[bool] = ()) -> Degraded:
        """Add the faults to (batch, rows, columns, 3) in the order that light meets them, by torch's generator.

        Photos that are `foreign` were taken in other rigs than `rig`, and so keep their own light.
        """
        with torch.autocast(photos.device.type, enabled=False):  # a penumbra is finer than half precision
            photos, emitters = photos.clone(), emitters.clone()
            draws = [torch.rand(len(photos)) for _ in range(3)]
            native = ~torch.tensor(foreign or [False] * len(photos))
            faulty, lit = draws[0] < self.share, draws[0 if self.together else 2] < self.background_share
            dimmed, other = faulty & native & any(self.view_exponents), (draws[1] < self.other_falloff) & native
            exponents = _uniform(photos, 0, 1, 2) * _sent(self.view_exponents, photos) * _sent(dimmed, photos)[:, None]
            for swap, mask in (False, dimmed & ~other), (True, other):
                if len(chosen := _numbers(mask, photos)):
                    relit = _relight(photos[chosen], emitters[chosen], rig, swap, exponents[chosen])
                    photos[chosen], emitters[chosen] = relit
            if self.rig_error and len(chosen := _numbers(faulty, photos)):
                photos[chosen] = _misplace_wall(photos[chosen], rig, self.rig_error)
            # One photo cannot tell the camera's colours from the emitter's, so the emitter takes them on too.
            mix = _uniform(photos, 0, self.crosstalk, 3, 3) * _sent(faulty, photos)[:, None, None]
            mix = mix.maximum(torch.eye(3, device=photos.device))
            mix = _recolouring(photos) @ mix if self.recolour else mix
            photos, emitters = ((images.flatten(1, 2) @ mix).view_as(images) for images in (photos, emitters))
            if self.sbr and len(chosen := _numbers(lit, photos)):
                photos[chosen] = add_background(photos[chosen], _uniform(photos, *self.sbr)[chosen])
            if len(chosen := _numbers(faulty, photos)):
                mottled = _mottled(photos[chosen], self.mottle) if self.mottle else photos[chosen]
                photos[chosen] = self._expose(mottled, rig)
            if self.blur:
                photos = _blurred(photos, _uniform(photos, 0, self.blur, 1, 1, 1))
            if self.snr:
                photos = add_noise(photos, _uniform(photos, *self.snr))
            emitters = emitters / emitters.amax((1, 2, 3), keepdim=True).clamp_min(1e-12)
            return Degraded(photos, emitters, _sent(other, photos).bool())

    def _expose(self, photos: Tensor, rig: Rig) -> Tensor:
        corners = _sent(corner_share(rig.wall.pixels), photos)[..., None]
        kept = 1 - _uniform(photos, 0, self.vignetting, 1, 1, 1) * corners
        return photos * kept * 2 ** _uniform(photos, -self.exposure, self.exposure, 1, 1, 1)


def _sent(values: Any, photos: Tensor) -> Tensor:
    """The host's numbers, on the photos' device. A plain copy would first wait for all the work queued there."""
    return torch.as_tensor(values, dtype=photos.dtype).to(photos.device, non_blocking=True)


def _numbers(mask: Tensor, photos: Tensor) -> Tensor:
    """Which photos the host's mask picks. To index by a mask on the device, the host would wait for its count."""
    return mask.nonzero()[:, 0].to(photos.device, non_blocking=True)


def _uniform(photos: Tensor, low: float, high: float, *shape: int) -> Tensor:
    """(batch, *shape) numbers."""
    return low + (high - low) * torch.rand(len(photos), *shape, device=photos.device)


def _recolouring(photos: Tensor) -> Tensor:
    """(batch, 3, 3) matrices that fade some pictures toward grey, tint them, and permute their channels."""
    saturation, unit = _uniform(photos, -0.15, 2.5, 1, 1).clamp(0, 1), torch.eye(3, device=photos.device)
    faded = saturation * unit + (1 - saturation) / 3
    return (faded * _uniform(photos, 0.75, 1, 1, 3)) @ unit[_uniform(photos, 0, 1, 3).argsort(1)]


def _mottled(photos: Tensor, most: float) -> Tensor:
    """One grain serves a batch: from half to twice the standard one, which is that of a wall of 128 pixels."""
    scale = MOTTLE_SCALE * photos.shape[2] / 128 * 4 ** (float(torch.rand(())) - 0.5)
    return add_mottle(photos, _uniform(photos, 0, most), scale=scale)


def _blurred(photos: Tensor, deviations: Tensor) -> Tensor:
    """Blur of under a pixel adds half its variance times the curvature."""
    photos = photos.clone()
    photos[:, 1:-1] += deviations**2 / 2 * photos.diff(2, dim=1)
    photos[:, :, 1:-1] += deviations**2 / 2 * photos.diff(2, dim=2)
    return photos


@lru_cache(maxsize=4)
def _lamps(rig: Rig, device: torch.device) -> tuple[Tensor, Tensor, Tensor]:
    """The light (wall rows, wall columns, lamp rows, lamp columns) of a coarse emitter, and its offsets in x and z."""
    rig = rig.replace(emitter={"pixels": (_LAMPS, _LAMPS)})
    offsets = (wall[:, None] - lamp for wall, lamp in zip(rig.wall_points(), rig.source_points(), strict=True))
    light, dx, dz = (torch.from_numpy(part).float().to(device) for part in (bare_light(rig), *offsets))
    return light, dx, dz


def _relight(photos: Tensor, emitters: Tensor, rig: Rig, swap: bool, exponents: Tensor) -> tuple[Tensor, Tensor]:
    """The photos under more dimming (batch, 2) and, with `swap`, the other falloff; and the emitters that they show.

    Each emitter is shaded so that the middle of the wall sees it as before, and so gets the same shadow. The rest of
    the wall gets nearly the same, and the light around the shadow is exact.
    """
    old, dx, dz = (part.to(photos) for part in _lamps(rig, photos.device))
    across, down = (view_dimming(d, rig.distance, exponents[:, axis, None, None]) for axis, d in enumerate((dx, dz)))
    new = _lamps(with_other_falloff(rig), photos.device)[0].to(photos) if swap else old
    new = new * down[:, :, None, :, None] * across[:, None, :, None, :]
    middle = len(dz) // 2, len(dx) // 2
    shading = (old[middle] / new[:, *middle])[:, None]
    shading = shading / shading.mean((2, 3), keepdim=True)
    lamps = functional.adaptive_avg_pool2d(emitters.permute(0, 3, 1, 2), _LAMPS) + 1e-9
    gain = (new.flatten(3).flatten(1, 2) @ (lamps * shading).flatten(2).mT) / (
        old.flatten(2).flatten(0, 1) @ lamps.flatten(2).mT
    )
    shading = functional.interpolate(shading, emitters.shape[1:3], mode="bilinear")
    return photos * gain.view_as(photos), emitters * shading.permute(0, 2, 3, 1)


def _misplace_wall(photos: Tensor, rig: Rig, error: float) -> Tensor:
    """The photos of a patch of wall that is not quite where the rig says."""
    _, rows, columns, _ = photos.shape
    half_sides = _sent([rig.wall.x[1] - rig.wall.x[0], rig.wall.z[1] - rig.wall.z[0]], photos) / 2
    change = _uniform(photos, -error, error, 2, 3) / half_sides[:, None]
    grid = functional.affine_grid(
        torch.eye(2, 3, device=photos.device) + change, [len(photos), 3, rows, columns], False
    )
    # Past its edge a photo continues its slope, by a point reflection. Repeating the edge would draw a crease there,
    # which in second differences outshines the shadow.
    last = 1 - 1 / _sent([columns, rows], photos)
    inside = grid.clamp(-last, last)
    images = photos.permute(0, 3, 1, 2)
    edge, mirrored = (
        functional.grid_sample(images, places, padding_mode="border", align_corners=False)
        for places in (inside, 2 * inside - grid)
    )
    return (2 * edge - mirrored).permute(0, 2, 3, 1).contiguous()
