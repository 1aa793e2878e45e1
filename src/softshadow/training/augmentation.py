"""What a real rig and camera do to a clean photo, drawn afresh for each one, on the photos' device."""

from typing import Annotated

import torch
from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat
from torch import Tensor
from torch.nn import functional

from softshadow.optics.falloff import corner_share, view_dimming
from softshadow.optics.sensor import add_background, add_noise
from softshadow.rig import Rig

Share = Annotated[float, Field(ge=0, le=1)]


class Augmentation(BaseModel):
    """The largest size of each fault. Zero or null turns one off.

    Args:
        snr: The range of the signal-to-noise ratio, in dB. Every photo gets noise.
        share: The share of photos that also get the faults below.
        sbr: The range of the signal-to-background ratio, in dB.
        exposure: Stops, up or down.
        crosstalk: The share of one colour that another channel records.
        vignetting: The share of light lost at the corners.
        view_exponents: The monitor's dimming with angle, horizontal and vertical, beyond the rig's own.
        rig_error: How far the photo's edges move by each of a shift, a stretch and a turn, in metres.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    snr: tuple[float, float] | None = (20.0, 60.0)
    share: Share = 0.5
    sbr: tuple[float, float] | None = (5.0, 40.0)
    exposure: NonNegativeFloat = 2.0
    crosstalk: Share = 0.4
    vignetting: Share = 0.35
    view_exponents: tuple[NonNegativeFloat, NonNegativeFloat] = (3.0, 20.0)
    rig_error: NonNegativeFloat = 0.006

    def apply(self, photos: Tensor, rig: Rig) -> Tensor:
        """Degrade (batch, rows, columns, 3), with torch's global generator."""
        with torch.autocast(photos.device.type, enabled=False):  # a penumbra is finer than half precision
            chosen = (torch.rand(len(photos)) < self.share).nonzero()[:, 0].to(photos.device)
            if len(chosen):
                photos = photos.index_copy(0, chosen, self._add_faults(photos[chosen], rig))
            return add_noise(photos, _uniform(photos, *self.snr)) if self.snr else photos

    def _add_faults(self, photos: Tensor, rig: Rig) -> Tensor:
        """In the order that the light meets them."""
        if self.rig_error:
            photos = _misplace_wall(photos, rig, self.rig_error)
        if any(self.view_exponents):
            photos = photos * _monitor_dimming(photos, rig, *self.view_exponents)
        if self.sbr:
            photos = add_background(photos, _uniform(photos, *self.sbr))
        if self.vignetting:
            corners = torch.from_numpy(corner_share(rig.wall.pixels)).to(photos)[..., None]
            photos = photos * (1 - _uniform(photos, 0, self.vignetting, 1, 1, 1) * corners)
        if self.crosstalk:
            mix = _uniform(photos, 0, self.crosstalk, 3, 3).maximum(torch.eye(3, device=photos.device))
            photos = (photos.flatten(1, 2) @ mix).view_as(photos)
        return photos * 2 ** _uniform(photos, -self.exposure, self.exposure, 1, 1, 1)


def _uniform(photos: Tensor, low: float, high: float, *shape: int) -> Tensor:
    """(batch, *shape) numbers."""
    return low + (high - low) * torch.rand(len(photos), *shape, device=photos.device)


def _monitor_dimming(photos: Tensor, rig: Rig, horizontal: float, vertical: float) -> Tensor:
    """The gain (batch, rows, columns, 1), taking all the light to leave from the emitter's centre."""
    x, z = rig.wall_points()
    dx, dz = photos.new_tensor(x - rig.emitter.centre[0]), photos.new_tensor(z - rig.emitter.centre[2])
    across = view_dimming(dx, rig.distance, _uniform(photos, 0, horizontal, 1))
    down = view_dimming(dz, rig.distance, _uniform(photos, 0, vertical, 1))
    return down[:, :, None, None] * across[:, None, :, None]


def _misplace_wall(photos: Tensor, rig: Rig, error: float) -> Tensor:
    """The photos of a patch of wall that is not quite where the rig says."""
    _, rows, columns, _ = photos.shape
    half_sides = photos.new_tensor([rig.wall.x[1] - rig.wall.x[0], rig.wall.z[1] - rig.wall.z[0]]) / 2
    change = _uniform(photos, -error, error, 2, 3) / half_sides[:, None]
    grid = functional.affine_grid(
        torch.eye(2, 3, device=photos.device) + change, [len(photos), 3, rows, columns], False
    )
    # Past its edge a photo continues its slope, by a point reflection. Repeating the edge would draw a crease there,
    # which in second differences outshines the shadow.
    last = 1 - 1 / photos.new_tensor([columns, rows])
    inside = grid.clamp(-last, last)
    images = photos.permute(0, 3, 1, 2)
    edge, mirrored = (
        functional.grid_sample(images, places, padding_mode="border", align_corners=False)
        for places in (inside, 2 * inside - grid)
    )
    return (2 * edge - mirrored).permute(0, 2, 3, 1).contiguous()
