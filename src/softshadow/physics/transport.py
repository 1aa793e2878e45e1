"""The light past a mesh, by exact shadows: the rows of `Physics.matrix`."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from softshadow.geometry.mesh import Mesh
from softshadow.physics.falloff import spread, view_dimming, vignetting
from softshadow.physics.visibility import WORD, shadow_mask
from softshadow.rig import Rig
from softshadow.runtime.jit import jit

_BAND_ENTRIES = 2**17  # few enough to stay in the processor's cache


class Transport:
    """The shadows are found once, as a bit for each ray from `samples` × `samples` points of each emitter pixel."""

    def __init__(self, rig: Rig, occluder: Mesh, samples: int) -> None:
        (wall_x, wall_z), (source_x, source_z) = rig.wall_points(), rig.source_points(samples)
        # The same point of every pixel comes side by side, so that the sum over a pixel's points is vectorised.
        source_x = source_x.reshape(-1, samples).T.ravel()
        self._mask = shadow_mask(rig, occluder, source_x, source_z)
        self._pixels, self._quartic = rig.emitter.pixels, rig.emitter.falloff == "quartic"

        def factors(offsets: np.ndarray, exponent: float) -> np.ndarray:
            both = view_dimming(offsets, rig.distance, exponent), spread(offsets, rig.distance, self._quartic)
            return np.stack(both, axis=1).astype(np.float32)

        self._across = factors(wall_x[:, None] - source_x, rig.emitter.view_exponents.horizontal)
        self._down = factors(wall_z[:, None] - source_z, rig.emitter.view_exponents.vertical)
        self._gain = (vignetting(rig) * rig.distance**2 * rig.emitter.pixel_area / (np.pi * samples**2)).astype("f4")

    def bands(self) -> Iterator[Tensor]:
        step = max(1, _BAND_ENTRIES // (self._gain.shape[1] * self._pixels[0] * self._pixels[1]))
        return (self.rows(slice(row, row + step)) for row in range(0, len(self._gain), step))

    def rows(self, rows: slice) -> Tensor:
        """float32 (the pixels of these wall rows, emitter pixels)."""
        band = np.zeros(self._gain[rows].shape + self._pixels, dtype=np.float32)
        _gather_light(self._mask[rows], self._across, self._down[rows], self._gain[rows], self._quartic, band)
        return torch.from_numpy(band).flatten(0, 1).flatten(1)


@jit(error_model="numpy")
def _gather_light(
    mask: np.ndarray, across: np.ndarray, down: np.ndarray, gain: np.ndarray, quartic: bool, out: np.ndarray
) -> None:
    """Add each open ray's light to `out`: (wall rows, wall columns, emitter rows, emitter columns).

    `across` and `down` are (wall, 2, sources): the view dimming and the falloff's `spread` along one axis.
    """
    rows, columns, emitter_rows, emitter_columns = out.shape
    samples = mask.shape[1] // emitter_rows
    light = np.empty(mask.shape[3], dtype=np.float32)
    for row in range(rows):
        for column in range(columns):
            bit, dimming, width = np.uint32(1 << column % WORD), across[column, 0], across[column, 1]
            for emitter_row in range(emitter_rows):
                light[:] = 0
                for source_row in range(emitter_row * samples, (emitter_row + 1) * samples):
                    words = mask[row, source_row, column // WORD]
                    scale, height = gain[row, column] * down[row, 0, source_row], down[row, 1, source_row]
                    for s in range(len(light)):
                        total = width[s] + height
                        value = scale * dimming[s] / (total if quartic else total * total)
                        light[s] += np.float32(0) if words[s] & bit else value
                pixels = out[row, column, emitter_row]
                for sample in range(samples):
                    points = light[sample * emitter_columns :]
                    for s in range(emitter_columns):
                        pixels[s] += points[s]
