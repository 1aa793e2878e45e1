"""The shadow of a grid of occupancies, as thin layers parallel to the wall: the paper's pinspeck model (equation 6).

Within one layer, the share of light that is blocked between every emitter pixel and every wall pixel is
`Bz · α · Bxᵀ`, where α holds the occupancies and each B says which cells a beam crosses along one axis. That is the
paper's sum over pinspecks without its matrix for each. Layers multiply their transmissions. The paper adds across
layers too, which goes negative where one voxel hides another.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from softshadow.physics.transport import Transport
from softshadow.rig import Rig

_BLOCK_RAYS = 2**17  # worked on at a time: few enough to stay in the processor's cache
_FALLOFF_ERROR = 3e-5


class Layers:
    """Differentiable light transport through layers at the given `depths`, each of `cells` (rows, columns).

    Occupancies are (layers, rows, columns), from 0 for air to 1 for opaque. As in a photo, rows run down from the top
    and columns toward +x. Each layer spans the occluder region.
    Photos come out in the emitter's colours, without the rig's colour mix.
    """

    def __init__(
        self,
        rig: Rig,
        depths: Sequence[float] | np.ndarray,
        cells: tuple[int, int],
        device: torch.device | str = "cpu",
    ) -> None:
        region = rig.occluder_region
        self.rig, self.depths, self.cells = rig, np.array(depths, dtype=np.float64), cells
        (wall_x, wall_z), (source_x, source_z) = rig.wall_points(), rig.source_points()
        width, height = np.ptp(rig.emitter.x) / len(source_x), np.ptp(rig.emitter.z) / len(source_z)
        down, across = [], []
        for share in self.depths / rig.distance:
            down.append(_crossings(wall_z, source_z, height, share, region.z, cells[0])[..., ::-1])
            across.append(_crossings(wall_x, source_x, width, share, region.x, cells[1]))
        # (layers, wall rows, emitter rows, cell rows) and (layers, wall columns, emitter columns, cell columns)
        self._down, self._across = (torch.tensor(np.stack(part), device=device).float() for part in (down, across))
        # The unshadowed light, as (wall rows, emitter rows, wall columns, emitter columns).
        light = Transport(rig).matrix.reshape(*rig.wall.pixels, *rig.emitter.pixels)
        self._light = light.transpose(1, 2).contiguous().to(device)
        self._factors = None
        if len(self.depths) == 1:
            vertical, horizontal = _separate(self._light)
            self._factors = vertical, horizontal, (horizontal[..., None] * self._across).transpose(0, 1).flatten(1)

    def forward(self, occupancy: Tensor, emitter: Tensor) -> Tensor:
        """The photo (wall rows, wall columns, 3) of an emitter (rows, columns, 3) behind `occupancy`."""
        beams = self._down @ occupancy[:, None]  # (layers, wall rows, emitter rows, cell columns)
        if self._factors is None:
            return _Product.apply(beams, emitter, self._across, self._light)
        # One layer is linear in the occupancies, so the sum over the emitter can go one axis at a time.
        vertical, horizontal, crossing = self._factors
        lit = vertical.transpose(0, 1)[:, None, :, None] * emitter.permute(2, 1, 0)[:, None]
        unshadowed = lit.sum(dim=-1).flatten(2) @ horizontal.mT.flatten(0, 1)
        stopped = (lit.flatten(1, 3) @ beams[0]).view(len(lit), 3, -1) @ crossing.T
        return (unshadowed - stopped).mT

    @torch.no_grad()
    def matrix(self, occupancy: Tensor) -> Tensor:
        """The transport matrix behind `occupancy`, laid out as `Transport.matrix`."""
        beams, matrix = (
            self._down @ occupancy[:, None],
            self._light.transpose(1, 2).clone(memory_format=torch.contiguous_format),
        )
        for rows in _blocks(self._light):
            matrix[rows] *= _transmissions(beams[:, rows], self._across).prod(dim=0).transpose(1, 2)
        return matrix.flatten(0, 1).flatten(1)


def _crossings(
    wall: np.ndarray, source: np.ndarray, pixel: float, share: float, edges: tuple[float, float], cells: int
) -> np.ndarray:
    """(wall, source, cells): how much of the beam from an emitter pixel to a wall point crosses each cell."""
    middle, width = source + (wall[:, None] - source) * share, pixel * (1 - share)
    below = ((np.linspace(*edges, cells + 1) - middle[..., None]) / width + 0.5).clip(0, 1)
    return np.diff(below, axis=-1)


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
        photo = emitter.new_empty(light.shape[0], light.shape[2], 3)
        for rows in _blocks(light):
            arriving = light[rows].clone()
            for through in _transmissions(beams[:, rows], across):
                arriving *= through
            photo[rows] = arriving.transpose(1, 2).flatten(2) @ emitter.flatten(0, 1)
        return photo

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, Tensor, None, None]:
        (photo_gradient,), (beams, emitter, across, light) = gradients, context.saved_tensors
        beam_gradient, emitter_gradient = torch.empty_like(beams), torch.zeros_like(emitter)
        for rows in _blocks(light):
            through = _transmissions(beams[:, rows], across)
            # A layer's derivative is the product of all the others: those before it, times those after it.
            others, before = torch.empty_like(through), light[rows]
            for layer in range(len(through)):
                others[layer] = before
                before = before * through[layer]
            emitter_gradient += (
                photo_gradient[rows].flatten(0, 1).T @ before.transpose(1, 2).flatten(0, 1).flatten(1)
            ).T.view_as(emitter)
            after = (
                (photo_gradient[rows] @ emitter.flatten(0, 1).T)
                .unflatten(2, emitter.shape[:2])
                .transpose(1, 2)
                .contiguous()
            )
            for layer in reversed(range(len(through))):
                others[layer] *= after
                after *= through[layer]
            beam_gradient[:, rows] = -(others.flatten(3).flatten(1, 2) @ across.flatten(1, 2)).view_as(beams[:, rows])
        return beam_gradient, emitter_gradient, None, None
