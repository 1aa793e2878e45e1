"""An opaque occluder whose shadow is differentiable: the inside of a level set.

A ray is blocked by a smooth step of the largest value that it meets. Fog, whose optical depths add up, can imitate the
shadow of a wrong picture; a solid cannot, and its surface casts nearly the same shadow as it does.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from skimage.measure import marching_cubes
from torch import Tensor

from softshadow.geometry.mesh import NOTHING, Mesh
from softshadow.geometry.rays import RayGrid, from_rays
from softshadow.physics import solid_kernel
from softshadow.physics.solid_kernel import CLEAR
from softshadow.rig import Rig


class Jacobian(NamedTuple):
    """The derivative of the rays' light by the field, and its transpose. A result is valid until the next call."""

    forward: Callable[[Tensor], Tensor]
    adjoint: Callable[[Tensor], Tensor]


@dataclass(frozen=True, eq=False)
class Solid:
    """The places where `field` (layers, rows, columns), given on the cells of `grid`, is positive.

    The field is in logits: a ray whose largest value is 1 is blocked by about sigmoid(1).
    """

    field: Tensor
    grid: RayGrid

    def transmission(self, rig: Rig, samples: int = 1) -> Tensor:
        """The share of each ray that passes: (source rows, wall rows, source columns, wall columns)."""
        rows, columns = self._crossings(rig, samples)
        return (_Differentiable.apply if _compiled(self.field) else cast_naively)(self.field, rows, columns).transpose(
            1, 2
        )

    def cast(self, rig: Rig) -> "Rays":
        """The rays from the centre of each emitter pixel, for a solver that wants their Jacobian."""
        return (_CompiledRays if _compiled(self.field) else Rays)(self.field.detach(), *self._crossings(rig, 1))

    def mesh(self, rig: Rig | None = None) -> Mesh:
        """The closed surface, in the frame of the grid's rig."""
        field = np.pad(self.field.detach().cpu().numpy(), 1, constant_values=CLEAR)
        if field.max() <= 0:
            return NOTHING
        cells, faces, _, _ = marching_cubes(field, 0.0, gradient_direction="descent", allow_degenerate=False)
        return Mesh(from_rays(self.grid.rig, self.grid.rays(cells - 1.0)), faces.astype(np.int64))

    def _crossings(self, rig: Rig, samples: int) -> list[Tensor]:
        """The fractional rows, and the columns, at which rays cross each layer: each (layers, sources, wall)."""
        grid, crossings = self.grid, []
        along = zip(
            rig.wall_points()[::-1], rig.source_points(samples)[::-1], grid.rig.emitter.centre[::-2], strict=True
        )
        for axis, (wall, sources, apex) in enumerate(along, start=1):
            shifts = (sources - apex - grid.shear[axis - 1])[:, None] * grid.parallaxes[:, None, None]
            slopes = (wall - apex) / rig.distance + shifts - grid.centre[axis]
            crossings.append(self.field.new_tensor(slopes / grid.step[axis] + (grid.shape[axis] - 1) / 2))
        return crossings


def cast_naively(field: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
    """The kernel's twin in plain torch, for any device. `rows` and `columns` are as `Solid._crossings` gives them."""
    down, across = (
        (1 - (places.flatten(1)[..., None] - torch.arange(count).to(field)).abs()).relu()
        for places, count in zip((rows, columns), field.shape[1:], strict=True)
    )
    top = ((down @ (field - CLEAR) @ across.mT).max(0).values + CLEAR).clamp(CLEAR, -CLEAR)
    clear, dark = (-CLEAR - top) ** 4, (top - CLEAR) ** 4  # close to a sigmoid, but it reaches 0 and 1
    return (clear / (clear + dark)).view(*rows.shape[1:], *columns.shape[1:]).transpose(1, 2)


class Rays:
    """`passed` is the open share of each: (source rows, source columns, wall rows, wall columns)."""

    def __init__(self, field: Tensor, rows: Tensor, columns: Tensor) -> None:
        self._inputs, self.passed = (field, rows, columns), cast_naively(field, rows, columns).contiguous()

    def jacobian(self, light: Tensor, least: float = 0.0) -> Jacobian:
        """That of `light` · `passed`. Rays whose share changes by less than `least` a logit may be left out."""
        field, *crossings = self._inputs
        _, adjoint = torch.func.vjp(lambda field: light * cast_naively(field, *crossings), field)[:2]
        _, forward = torch.func.vjp(adjoint, light)[:2]
        return Jacobian(lambda change: forward((change,))[0], lambda rays: adjoint(rays)[0])


class _CompiledRays(Rays):
    def __init__(self, field: Tensor, rows: Tensor, columns: Tensor) -> None:
        # A clear border lets the kernel clamp the places of the rays that miss the grid.
        self._field = np.pad(field.numpy(), ((0, 0), (1, 1), (1, 1)), constant_values=CLEAR)
        self._places = [
            (part + 1).clamp(0, count + 0.9999).numpy()
            for part, count in zip((rows, columns), field.shape[1:], strict=True)
        ]
        shape = rows.shape[1], columns.shape[1], rows.shape[2], columns.shape[2]
        self.passed, self._slopes, self._layers = (
            torch.empty(shape),
            np.empty(shape, np.float32),
            np.empty(shape, np.uint8),
        )
        solid_kernel.cast(self._field, *self._places, self.passed.numpy(), self._slopes, self._layers)

    def jacobian(self, light: Tensor, least: float = 0.0) -> Jacobian:
        arrays = *self._places, self._slopes, self._layers, light.contiguous().numpy()
        sparse = solid_kernel.grazing_rays(self._field.shape, *arrays, least)
        padded, changes = np.zeros_like(self._field), torch.zeros_like(self.passed)

        def forward(change: Tensor) -> Tensor:
            padded[:, 1:-1, 1:-1] = change.numpy()
            solid_kernel.gather(*sparse, padded, changes.numpy().ravel())
            return changes

        def adjoint(rays: Tensor) -> Tensor:
            gradient = np.zeros_like(padded)
            solid_kernel.scatter(*sparse, rays.numpy().ravel(), gradient)
            return torch.from_numpy(gradient[:, 1:-1, 1:-1])

        return Jacobian(forward, adjoint)


class _Differentiable(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, field: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
        context.rays = _CompiledRays(field.detach(), rows, columns)
        return context.rays.passed.clone()

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return context.rays.jacobian(gradients[0]).adjoint(torch.ones_like(context.rays.passed)), None, None


def _compiled(field: Tensor) -> bool:
    return field.is_cpu and field.dtype == torch.float32
