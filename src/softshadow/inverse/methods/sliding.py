"""The one move that a shadow cannot see, and the light around it can."""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from softshadow.physics.falloff import bare_light
from softshadow.rig import Rig


class Slide:
    """Moving the emitter's picture and a single layer together, which leaves the shadow as it is.

    Only the slope of the light across the wall changes, so descent on pixels and cells would never make this move.
    `offset`, in emitter rows and columns, stands for it in that slope, until `apply` carries it out.
    """

    def __init__(self, rig: Rig, depth: float, cells: tuple[int, int], device: torch.device) -> None:
        region, self.offset = rig.occluder_region, torch.zeros(2, device=device)
        pitch = np.array([np.ptp(rig.emitter.z), np.ptp(rig.emitter.x)]) / rig.emitter.pixels
        cell = np.array([np.ptp(region.z), np.ptp(region.x)]) / cells
        self._cells_per_pixel = (1 - depth / rig.distance) * pitch / cell * [1, -1]

        def log_light(down: float, across: float) -> np.ndarray:
            moved = {"x": np.subtract(rig.emitter.x, across).tolist(), "z": np.subtract(rig.emitter.z, down).tolist()}
            return np.log(bare_light(rig.replace(emitter=moved | {"pixels": (1, 1)}))[..., 0, 0])

        slopes = np.stack([log_light(*step / 2) - log_light(*-step / 2) for step in np.diag(pitch)], axis=-1)
        self._mean_slope = slopes.mean(axis=(0, 1))
        self._slopes = torch.tensor(slopes - self._mean_slope, device=device).float()

    def factor(self) -> Tensor:
        return (self._slopes @ self.offset).exp()[..., None]

    @torch.no_grad()
    def apply(self, occupancy: Tensor, emitter: Tensor, finish: bool) -> None:
        """Move both by the whole pixels of `offset`. To `finish`, move them by all of it, which blurs a little."""
        move = (self.offset if finish else self.offset.round()).cpu().numpy().copy()
        if move.any():
            light = emitter.sum() * np.exp(-self._mean_slope @ move)
            emitter.copy_(_shifted(emitter, (*move, 0), "nearest"))
            emitter *= light / emitter.sum().clamp(min=1e-12)
            occupancy.copy_(_shifted(occupancy, (0, *(move * self._cells_per_pixel)), "grid-constant"))
            self.offset -= self.offset.new_tensor(move)


def _shifted(values: Tensor, shift: tuple[float, ...], mode: str) -> Tensor:
    return torch.from_numpy(ndimage.shift(values.detach().cpu().numpy(), shift, order=1, mode=mode))
