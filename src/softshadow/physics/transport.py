"""The linear map from an emitter to its photo: the paper's matrix A(θ)."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import torch
from numba import njit
from torch import Tensor

from softshadow.errors import InputError
from softshadow.geometry.mesh import NOTHING, Mesh
from softshadow.physics.falloff import spread, view_dimming, vignetting
from softshadow.physics.visibility import WORD, shadow_mask
from softshadow.rig import Rig

MAX_RAYS = 2**34  # a mask of 2 GiB
MAX_MATRIX_ENTRIES = 2**29  # 2 GiB of float32
_BLOCK_ENTRIES = 2**17  # a block of the matrix that stays in the processor's cache


class Transport:
    """Light transport in a rig, past an occluder in the rig's frame (or past none).

    Each emitter pixel shines from `samples` × `samples` evenly spaced points. The shadows are found once, on the CPU.
    Products then run on their argument's device, a few wall rows at a time, so they never need the whole matrix.
    """

    def __init__(self, rig: Rig, occluder: Mesh | None = None, samples: int = 1) -> None:
        if samples < 1:
            raise InputError(f"samples must be at least 1, not {samples}")
        self.rig, self.samples = rig, samples
        self._wall_size, self._emitter_size = int(np.prod(rig.wall.pixels)), int(np.prod(rig.emitter.pixels))
        if (rays := self._wall_size * self._emitter_size * samples**2) > MAX_RAYS:
            raise InputError(f"{samples} samples in this rig make {rays:.2g} rays, over the limit of {MAX_RAYS:.2g}")
        source_x, source_z = rig.source_points(samples)
        # The same point of every pixel comes side by side, so that the sum over a pixel's points is vectorised.
        source_x = source_x.reshape(-1, samples).T.ravel()
        self._mask = shadow_mask(rig, occluder or NOTHING, source_x, source_z)

        wall_x, wall_z = rig.wall_points()
        exponents = rig.emitter.view_exponents
        self._quartic = rig.emitter.falloff == "quartic"
        self._across = self._axis_factors(wall_x[:, None] - source_x, exponents.horizontal)
        self._down = self._axis_factors(wall_z[:, None] - source_z, exponents.vertical)
        self._gain = (vignetting(rig) * rig.distance**2 * rig.emitter.pixel_area / (np.pi * samples**2)).astype("f4")

    @cached_property
    def matrix(self) -> Tensor:
        """float32 (wall pixels, emitter pixels), both in row-major order, for one channel before the colour mix."""
        if (entries := self._wall_size * self._emitter_size) > MAX_MATRIX_ENTRIES:
            raise InputError(
                f"wall.pixels times emitter.pixels is {entries:.2g}, over the limit of {MAX_MATRIX_ENTRIES:.2g} "
                "for solving: use fewer pixels"
            )
        return self._rows(slice(None))

    def forward(self, emitter: Tensor) -> Tensor:
        """Photos (..., wall rows, wall columns, 3) of emitters (..., emitter rows, emitter columns, 3)."""
        columns = _to_columns(emitter, self.rig.emitter.pixels)
        light = torch.cat([block.to(columns) @ columns for _, block in self._blocks()])
        return _to_images(light, self.rig.wall.pixels, emitter) @ emitter.new_tensor(self.rig.wall.colour_mix).T

    def adjoint(self, photo: Tensor) -> Tensor:
        """The transpose of `forward`: from (..., wall rows, wall columns, 3) to the emitter's shape."""
        columns = _to_columns(photo @ photo.new_tensor(self.rig.wall.colour_mix), self.rig.wall.pixels)
        light = columns.new_zeros(self._emitter_size, columns.shape[1])
        for pixels, block in self._blocks():
            light = light + block.to(columns).T @ columns[pixels]
        return _to_images(light, self.rig.emitter.pixels, photo)

    def _axis_factors(self, offsets: np.ndarray, exponent: float) -> np.ndarray:
        distance = self.rig.distance
        factors = view_dimming(offsets, distance, exponent), spread(offsets, distance, self._quartic)
        return np.stack(factors, axis=1).astype(np.float32)

    def _blocks(self) -> Iterator[tuple[slice, Tensor]]:
        """The matrix in bands, each with the wall pixels that it covers."""
        rows, columns = self.rig.wall.pixels
        step = max(1, _BLOCK_ENTRIES // (columns * self._emitter_size))
        for row in range(0, rows, step):
            yield slice(row * columns, (row + step) * columns), self._rows(slice(row, row + step))

    def _rows(self, rows: slice) -> Tensor:
        gain = self._gain[rows]
        block = np.zeros(gain.shape + self.rig.emitter.pixels, dtype=np.float32)
        _gather_light(self._mask[rows], self._across, self._down[rows], gain, self._quartic, block)
        return torch.from_numpy(block).reshape(gain.size, self._emitter_size)


def _to_columns(images: Tensor, pixels: tuple[int, int]) -> Tensor:
    """(..., rows, columns, 3) as a matrix with a column for each channel of each image."""
    if images.shape[-3:] != (*pixels, 3):
        raise InputError(f"expected images of the shape {(*pixels, 3)}, not {tuple(images.shape)}")
    return images.movedim(-1, -3).reshape(-1, pixels[0] * pixels[1]).T


def _to_images(columns: Tensor, pixels: tuple[int, int], like: Tensor) -> Tensor:
    return columns.T.reshape(*like.shape[:-3], 3, *pixels).movedim(-3, -1)


@njit(cache=True, error_model="numpy")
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
