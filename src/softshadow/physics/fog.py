"""Light through a few sheets of fog, differentiable in the fog, in the sheets' places and in the emitter.

The cells lie along rays from the emitter's centre e. A ray from a source s to a wall point w meets the depth y at the
slope (w − e)/D + (s − e)(1/y − 1/D), so, as in `voxels`, each axis has one small interpolation matrix. Optical depths
add, which makes all sheets together one matrix product. `voxels` is the model for hard voxels at fixed depths.
"""

import numpy as np
import torch
from torch import Tensor

from softshadow.physics.falloff import bare_light, vignetting
from softshadow.rig import Rig


class Fog:
    """Photos come out in the emitter's colours, and an emitter of ones lights the bare wall to a mean square of 1."""

    def __init__(self, rig: Rig, device: torch.device | str = "cpu") -> None:
        self.rig = rig
        light = bare_light(rig) * vignetting(rig)[..., None, None]
        level = np.sqrt(np.square(light.sum((2, 3))).mean())
        self.brightness = float(np.pi / (level * rig.emitter.pixel_area))
        """The radiosity that those ones stand for, if that mean square is the photo's."""
        # (emitter rows, wall rows · wall columns, emitter columns)
        self._light = torch.tensor(light / level, device=device).float().permute(2, 0, 1, 3).flatten(1, 2).contiguous()
        apex = rig.emitter.centre[::2]
        self._wall, self._sources = (
            [torch.tensor(along - start, device=device).float() for along, start in zip(points, apex, strict=True)]
            for points in (rig.wall_points(), rig.source_points())
        )

    def forward(self, thickness: Tensor, depths: Tensor, middle: Tensor, width: Tensor, emitter: Tensor) -> Tensor:
        """The photo (wall rows, wall columns, 3) of an emitter (rows, columns, 3).

        `thickness` (sheets, x cells, z cells) is the optical depth of the sheets at `depths`. They span `width` in
        slope, about the slopes `middle` (x, z).
        """
        parallax = 1 / depths - 1 / self.rig.distance
        across, down = (
            _weights((wall[:, None] / self.rig.distance + sources * parallax[:, None, None] - centre) / width, cells)
            for wall, sources, centre, cells in zip(self._wall, self._sources, middle, thickness.shape[1:], strict=True)
        )
        beams = down.transpose(1, 2).flatten(1, 2) @ -thickness.mT  # (sheets, emitter rows · wall rows, x cells)
        through = (beams.transpose(0, 1).flatten(1) @ across.flatten(1, 2).mT.flatten(0, 1)).clamp(min=-20).exp()
        photo = emitter.mT @ (self._light * through.view_as(self._light)).mT
        return photo.sum(dim=0).T.reshape(*self.rig.wall.pixels, 3)


def _weights(places: Tensor, cells: int) -> Tensor:
    """(..., cells): the linear interpolation at `places`, of which the cells fill −0.5 to 0.5."""
    offsets = (places[..., None] + 0.5) * cells - (torch.arange(cells, device=places.device) + 0.5)
    return (1 - offsets.abs()).relu()
