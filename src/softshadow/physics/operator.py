"""The one forward model, photo = A(occluder) · emitter: the paper's A(θ), for every kind of occluder."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor, nn

from softshadow.errors import InputError
from softshadow.geometry.mesh import NOTHING, Mesh
from softshadow.physics.transport import Transport
from softshadow.physics.voxels import Layers, Voxels
from softshadow.rig import Rig, load_rig

MAX_RAYS = 2**34  # a mask of 2 GiB
MAX_MATRIX_ENTRIES = 2**29  # 2 GiB of float32


class Occluder(Protocol):
    """Any occluder but a mesh."""

    def transmission(self, rig: Rig, samples: int) -> Tensor:
        """The open share of each ray from `rig.source_points(samples)` to `rig.wall_points()`, from 0 to 1.

        It is (source rows, wall rows, source columns, wall columns). Gradients pass through it.
        """


class Physics(nn.Module):
    """Light transport in a rig, in the units and colours of `simulate`.

    Each emitter pixel shines from `samples` × `samples` evenly spaced points. An occluder is in the rig's frame. It is
    a `Mesh`, whose exact shadows are cast on the CPU at each call; `Voxels`, which take each pixel as one beam; any
    other `Occluder`; or None. Results are on the module's device, in its dtype or the images', whichever is wider.
    """

    colour_mix: Tensor

    def __init__(self, rig: Rig | str | Path | None = None, samples: int = 3) -> None:
        super().__init__()
        self.rig, self.samples = load_rig(rig), samples
        self._shape = math.prod(self.rig.wall.pixels), math.prod(self.rig.emitter.pixels)
        if samples < 1:
            raise InputError(f"samples must be at least 1, not {samples}")
        if (rays := math.prod(self._shape) * samples**2) > MAX_RAYS:
            raise InputError(f"{samples} samples in this rig make {rays:.2g} rays, over the limit of {MAX_RAYS:.2g}")
        self.register_buffer("colour_mix", torch.tensor(self.rig.wall.colour_mix), persistent=False)
        self._bare: Tensor | None = None
        self._layers: tuple[Any, Layers] | None = None

    def forward(self, emitters: Tensor | np.ndarray, occluder: Mesh | Occluder | None = None) -> Tensor:
        """Photos (..., wall rows, wall columns, 3) of emitters (..., emitter rows, emitter columns, 3)."""
        columns = self._columns(emitters, self.rig.emitter.pixels)
        if isinstance(occluder, Voxels):
            light = self._layers_of(occluder, columns)(occluder.occupancy.to(columns), columns)
        else:
            light = torch.cat([band.to(columns) @ columns for band in self._bands(occluder)])
        photos = light.reshape(*self.rig.wall.pixels, *emitters.shape[:-3], 3).movedim((0, 1), (-3, -2))
        return photos @ self.colour_mix.to(photos).T

    def adjoint(self, photos: Tensor | np.ndarray, occluder: Mesh | Occluder | None = None) -> Tensor:
        """The transpose of `forward`: from (..., wall rows, wall columns, 3) to the emitters' shape."""
        columns = self._columns(photos, self.rig.wall.pixels)
        light, done = columns.new_zeros(self._shape[1], columns.shape[1]), 0
        for band in self._bands(occluder):
            light, done = light + band.to(columns).T @ columns[done : done + len(band)], done + len(band)
        emitters = light.reshape(*self.rig.emitter.pixels, *photos.shape[:-3], 3).movedim((0, 1), (-3, -2))
        return emitters @ self.colour_mix.to(emitters)

    def matrix(self, occluder: Mesh | Occluder | None = None) -> Tensor:
        """A, as (wall pixels, emitter pixels), both in row-major order, for one channel before the colour mix."""
        return self._matrix(occluder).to(self.colour_mix)

    def _matrix(self, occluder: Mesh | Occluder | None) -> Tensor:
        if (entries := math.prod(self._shape)) > MAX_MATRIX_ENTRIES:
            raise InputError(
                f"wall.pixels times emitter.pixels is {entries:.2g}, over the limit of {MAX_MATRIX_ENTRIES:.2g} "
                "for a matrix: use fewer pixels"
            )
        if occluder is None or isinstance(occluder, Mesh):
            return Transport(self.rig, occluder or NOTHING, self.samples).rows(slice(None))
        if not hasattr(occluder, "transmission"):
            raise InputError(f"an occluder is a Mesh, or has a method `transmission`: a {type(occluder)} has none")
        samples = 1 if isinstance(occluder, Voxels) else self.samples
        shares = occluder.transmission(self.rig, samples).to(self.colour_mix.device)
        if samples > 1:
            shares = shares.unflatten(2, (-1, samples)).unflatten(0, (-1, samples)).mean((1, 4))
        return (self._light(shares) * shares.permute(1, 0, 3, 2)).transpose(1, 2).reshape(self._shape)

    def _bands(self, occluder: Mesh | Occluder | None) -> Iterator[Tensor]:
        """The matrix from top to bottom. A mesh's comes a few wall rows at a time, so it is never held whole."""
        if occluder is None or isinstance(occluder, Mesh):
            return Transport(self.rig, occluder or NOTHING, self.samples).bands()
        return iter([self._matrix(occluder)])

    @torch.inference_mode(False)  # what is kept must serve later calls that need gradients
    def _light(self, like: Tensor) -> Tensor:
        """The matrix with no occluder, as (wall rows, emitter rows, wall columns, emitter columns)."""
        if self._bare is None:
            self._bare = self._matrix(None).view(*self.rig.wall.pixels, *self.rig.emitter.pixels).transpose(1, 2)
        self._bare = self._bare.to(like.device, torch.promote_types(like.dtype, torch.float32)).contiguous()
        return self._bare

    @torch.inference_mode(False)
    def _layers_of(self, voxels: Voxels, like: Tensor) -> Layers:
        """A descent asks for one grid many times, so the last grid's geometry is kept."""
        key = voxels.occupancy.shape, *voxels.depths_in(self.rig), like.device, like.dtype
        if self._layers is None or self._layers[0] != key:
            self._layers = key, Layers(self._light(like).to(like), *voxels.crossings(self.rig, 1, like))
        return self._layers[1]

    def _columns(self, images: Tensor | np.ndarray, pixels: tuple[int, int]) -> Tensor:
        """(..., rows, columns, 3) as a matrix with a column for each channel of each image."""
        if tuple(images.shape[-3:]) != (*pixels, 3):
            raise InputError(f"expected images of the shape {(*pixels, 3)}, not {tuple(images.shape)}")
        images = images if isinstance(images, Tensor) else torch.from_numpy(images.copy())
        images = images.to(self.colour_mix.device, torch.promote_types(images.dtype, self.colour_mix.dtype))
        return images.movedim((-3, -2), (0, 1)).flatten(2).flatten(0, 1)


def samples_for(rig: Rig, sources: int = 128) -> int:
    """Source points along a pixel that make about so many across the emitter. The default hides their steps."""
    wall, emitter = math.prod(rig.wall.pixels), math.prod(rig.emitter.pixels)
    return max(1, min(round(sources / math.sqrt(emitter)), math.isqrt(MAX_RAYS // (wall * emitter))))
