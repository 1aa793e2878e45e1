"""The shadow of a grid of occupancies, as thin layers parallel to the wall: the paper's pinspeck model (equation 6).

Within one layer, the share of light that is blocked between every emitter pixel and every wall pixel is
`Bz · α · Bxᵀ`, where α holds the occupancies and each B says which cells a beam crosses along one axis. That is the
paper's sum over pinspecks without its matrix for each. Layers multiply their transmissions. The paper adds across
layers too, which goes negative where one voxel hides another. The product darkens a solid's rim too much where
a beam is much wider than a cell, since several layers then stop the same part of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from softshadow.errors import InputError
from softshadow.geometry.mesh import NOTHING, Mesh
from softshadow.geometry.meshing import grid_surface
from softshadow.rig import Rig, cell_centres

_FAINTEST = 0.05  # occupancy
_BLOCK_RAYS = 2**17  # worked on at a time: few enough to stay in the processor's cache
_FALLOFF_ERROR = 3e-5  # relative, of the separable falloff that a single layer uses in float32


@dataclass(frozen=True, eq=False)
class Voxels:
    """A differentiable occluder: `occupancy` (layers, rows, columns), from 0 for air to 1 for opaque.

    Each layer spans the rig's occluder region. As in a photo, rows run down from the top and columns toward +x.
    The layers lie at the `depths` y, in metres; by default they are spread evenly through the region.
    """

    occupancy: Tensor
    depths: Sequence[float] | np.ndarray | None = None

    def __post_init__(self) -> None:
        shape = tuple(self.occupancy.shape)
        if len(shape) != 3 or 0 in shape or (self.depths is not None and len(self.depths) != shape[0]):
            raise InputError(f"voxels must be (layers, rows, columns), with one depth for each layer, not {shape}")

    def depths_in(self, rig: Rig) -> np.ndarray:
        if self.depths is None:
            return cell_centres(rig.occluder_region.y, len(self.occupancy))
        if not all(0 < depth < rig.distance for depth in self.depths):
            raise InputError(f"the voxels' depths must lie between the emitter (0) and the wall ({rig.distance:g})")
        return np.asarray(self.depths, dtype=np.float64)

    def transmission(self, rig: Rig, samples: int) -> Tensor:
        """See `Occluder`. Each ray stands for the beam from its share of an emitter pixel."""
        occupancy = self.occupancy.to(torch.promote_types(self.occupancy.dtype, torch.float32))
        down, across = self.crossings(rig, samples, occupancy)
        shares = occupancy.new_ones(())
        for beams, crossing in zip(down @ occupancy[:, None], across, strict=True):
            shares = shares * _transmissions(beams[None], crossing[None])[0]
        return shares.permute(1, 0, 3, 2)

    def mesh(self, rig: Rig) -> Mesh:
        """The surface at half the highest occupancy, without stray specks. It has no faces if all are nearly clear."""
        region, depths = rig.occluder_region, self.depths_in(rig)
        field = self.occupancy.detach().float().cpu().numpy()[np.argsort(depths), ::-1].transpose(2, 0, 1)
        if field.max() < _FAINTEST:
            return NOTHING
        solid = field > field.max() / 2
        mesh = grid_surface(np.where(solid & ~solid_parts(solid), 0, field), region.low, region.high, field.max() / 2)
        if self.depths is not None:  # a lone layer is given the least thickness
            gap = np.ptp(depths) / (len(depths) - 1) if len(depths) > 1 else np.ptp(region.x) / len(field)
            half = np.ptp(region.y) / len(depths) / 2
            even = [region.y[0] - half, *cell_centres(region.y, len(depths)), region.y[1] + half]
            true = [depths.min() - gap, *np.sort(depths), depths.max() + gap]
            mesh.vertices[:, 1] = np.interp(mesh.vertices[:, 1], even, true)
        return mesh

    def crossings(self, rig: Rig, samples: int, like: Tensor) -> tuple[Tensor, Tensor]:
        """Bz and Bx, each (layers, wall, source, cells): how much of a beam crosses each cell, along one axis."""
        share, region = self.depths_in(rig)[:, None, None, None] / rig.distance, rig.occluder_region

        def along(axis: int, cells: int) -> Tensor:
            wall, source = rig.wall_points()[axis][:, None, None], rig.source_points(samples)[axis][:, None]
            width = np.ptp((rig.emitter.x, rig.emitter.z)[axis]) / len(source) * (1 - share)
            edges = np.linspace(*(region.x, region.z[::-1])[axis], cells + 1)
            below = ((edges - source - (wall - source) * share) / width + 0.5).clip(0, 1)
            return like.new_tensor(abs(np.diff(below)))

        return along(1, self.occupancy.shape[1]), along(0, self.occupancy.shape[2])


def solid_parts(solid: np.ndarray) -> np.ndarray:
    """The connected parts of a boolean grid that have at least a tenth of the largest one's cells."""
    parts, _ = ndimage.label(solid, np.ones([3] * solid.ndim))
    volumes = np.bincount(parts[solid], minlength=1)
    return solid & (volumes[parts] >= 0.1 * volumes.max())


class Layers:
    """The product with an emitter for one grid of voxels, without the matrix.

    `light` is the unshadowed (wall rows, emitter rows, wall columns, emitter columns); the rest is `Voxels.crossings`.
    """

    def __init__(self, light: Tensor, down: Tensor, across: Tensor) -> None:
        self._light, self._down, self._across, self._factors = light, down, across, None
        if len(down) == 1 and light.dtype == torch.float32:
            vertical, horizontal = _separate(light)
            self._factors = vertical, horizontal, (horizontal[..., None] * across).transpose(0, 1).flatten(1)

    def __call__(self, occupancy: Tensor, emitter: Tensor) -> Tensor:
        """The photo (wall rows, wall columns, channels) of an emitter (pixels, channels)."""
        beams = self._down @ occupancy[:, None]  # (layers, wall rows, emitter rows, cell columns)
        if self._factors is None:
            return _Product.apply(beams, emitter, self._across, self._light)
        # One layer is linear in the occupancies, so the sum over the emitter can go one axis at a time.
        vertical, horizontal, crossing = self._factors
        planes = emitter.unflatten(0, self._light.shape[1::2]).permute(2, 1, 0)
        lit = vertical.transpose(0, 1)[:, None, :, None] * planes[:, None]
        unshadowed = lit.sum(dim=-1).flatten(2) @ horizontal.mT.flatten(0, 1)
        stopped = (lit.flatten(1, 3) @ beams[0]).view(len(lit), len(planes), -1) @ crossing.T
        return (unshadowed - stopped).mT


def _separate(light: Tensor) -> tuple[Tensor, Tensor]:
    """The unshadowed light as a short sum of products: (terms, wall rows, emitter rows) times the same for columns."""
    flat = light.flatten(0, 1).flatten(1)
    # The falloff is so smooth that a few evenly spread columns span all the others.
    basis, strengths, _ = torch.linalg.svd(flat[:, :: max(1, flat.shape[1] // 61)].double(), full_matrices=False)
    vertical = basis[:, strengths > _FALLOFF_ERROR * strengths[0]].T.float()
    return vertical.unflatten(1, light.shape[:2]), (vertical @ flat).unflatten(1, light.shape[2:])


def _blocks(light: Tensor) -> list[slice]:
    step = max(1, _BLOCK_RAYS // light[0].numel()) if light.is_cpu else max(1, 2**24 // light[0].numel())
    return [slice(row, row + step) for row in range(0, len(light), step)]


def _transmissions(beams: Tensor, across: Tensor) -> Tensor:
    """What each layer lets through: (layers, wall rows, emitter rows, wall columns, emitter columns)."""
    through = torch.baddbmm(beams.new_ones(()), beams.flatten(1, 2), across.flatten(1, 2).mT, alpha=-1)
    return through.view(*beams.shape[:3], *across.shape[1:3])


class _Product(torch.autograd.Function):
    """The photo through several layers. The backward pass works each block out again, so no ray is ever stored."""

    @staticmethod
    def forward(context: Any, beams: Tensor, emitter: Tensor, across: Tensor, light: Tensor) -> Tensor:
        context.save_for_backward(beams, emitter, across, light)
        photo = emitter.new_empty(light.shape[0], light.shape[2], emitter.shape[1])
        for rows in _blocks(light):
            arriving = light[rows].clone()
            for through in _transmissions(beams[:, rows], across):
                arriving *= through
            photo[rows] = arriving.transpose(1, 2).flatten(2) @ emitter
        return photo

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, Tensor, None, None]:
        (photo_gradient,), (beams, emitter, across, light) = gradients, context.saved_tensors
        beam_gradient, emitter_gradient = torch.empty_like(beams), torch.zeros_like(emitter)
        for rows in _blocks(light):
            through, gradient = _transmissions(beams[:, rows], across), photo_gradient[rows]
            # A layer's derivative is the product of all the others: those before it, times those after it.
            others, before = torch.empty_like(through), light[rows]
            for layer in range(len(through)):
                others[layer] = before
                before = before * through[layer]
            emitter_gradient += (gradient.flatten(0, 1).T @ before.transpose(1, 2).flatten(0, 1).flatten(1)).T
            after = (gradient @ emitter.T).unflatten(2, light.shape[1::2]).transpose(1, 2).contiguous()
            for layer in reversed(range(len(through))):
                others[layer] *= after
                after *= through[layer]
            beam_gradient[:, rows] = -(others.flatten(3).flatten(1, 2) @ across.flatten(1, 2)).view_as(beams[:, rows])
        return beam_gradient, emitter_gradient, None, None
