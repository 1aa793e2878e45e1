"""The solid as an unknown: where it starts, the grid round it, and its prior."""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from softshadow.geometry.mesh import Mesh
from softshadow.geometry.rays import RayGrid, to_rays
from softshadow.inverse.priors import total_variation
from softshadow.inverse.solid.tuning import SolidTuning, Stage
from softshadow.inverse.spectrum import cosine_images, cosine_terms, cosines
from softshadow.physics.solid import CLEAR, Solid
from softshadow.rig import Rig

_SOFT = 6.0  # logits: a field beyond this is as good as clear or opaque, yet can still be moved
_SPECK = 0.03  # of the largest part's volume
_CRUMB = 0.002  # the same, for a part that lies close to another
_FAINT = -3.0  # logits: a part that is too thin for the grid is a haze, but no fainter than this
_KNEE = 5.0  # half cycles across the grid, beyond which a change grows less likely


def from_cloud(rig: Rig, cloud: np.ndarray, like: Tensor) -> Solid:
    """A soft solid that is opaque where the (points, 3) are at least half as dense as is typical."""
    rays = to_rays(rig, cloud)
    grid = grid_around(rig, rays, Stage(0, 0, 32, 0, 0))
    counts = np.histogramdd(grid.cells(rays), grid.shape, [(-0.5, count - 0.5) for count in grid.shape])[0]
    density = ndimage.gaussian_filter(counts, (0.7, 1, 1), mode="constant")
    typical = (density.max(0) ** 2).sum() / density.max(0).sum()
    return Solid(like.new_tensor(3 * np.log(density / typical / 0.6 + 0.12)), grid)


def grid_around(rig: Rig, rays: np.ndarray, stage: Stage) -> RayGrid:
    """A stage's cells round (n, 3) places in ray coordinates. They stay between the emitter and the wall."""
    low, high = np.quantile(rays, [0.003, 0.997], axis=0)
    middle, width = (low + high) / 2, max((high - low)[1:].max() * stage.margin, 1e-3)
    depth = np.clip((high - low)[0] * 1.15, 0.02 * middle[0], 1.8 * middle[0])
    half = np.array([depth, width, width]) / 2
    return RayGrid.spanning(rig, middle - half, middle + half, (stage.layers, stage.grid_side, stage.grid_side))


def resampled(solid: Solid, grid: RayGrid) -> np.ndarray:
    places, field = solid.grid.cells(grid.rays(grid.indices)).T, solid.field.cpu().numpy().clip(-_SOFT, _SOFT)
    return ndimage.map_coordinates(field, places, order=1, cval=-_SOFT).reshape(grid.shape)


def without_specks(solid: Solid) -> Solid:
    """The solid's larger parts. One that has faded away is raised, so that some of it is always inside."""
    field = solid.field.cpu().numpy()
    field = field + max(0, 1 - field.max())
    parts, count = ndimage.label(ndimage.binary_dilation(field > -1.5), np.ones((3, 3, 3)))
    volumes = np.bincount(parts[field > 0], minlength=count + 1)
    return Solid(
        solid.field.new_tensor(np.where(volumes[parts] >= _SPECK * volumes.max(), field, field.clip(max=-4))),
        solid.grid,
    )


def surface(solid: Solid) -> Mesh:
    """The mesh that is written: no crumbs, no cavities, and as wide an outline as the light that the solid blocks."""
    solid = without_specks(solid)
    top = solid.field.amax(0).flatten()
    blocked = int(top[top > _FAINT].sigmoid().sum())
    field = (solid.field - top.sort(descending=True).values[blocked].clamp(_FAINT, 0)).cpu().numpy()
    parts, _ = ndimage.label(ndimage.binary_fill_holes(field > 0))
    volumes = np.bincount(parts.ravel())
    is_inside = (parts > 0) & (volumes[parts] >= _CRUMB * volumes[1:].max())
    return Solid(solid.field.new_tensor(np.abs(field) * (2 * is_inside - 1)), solid.grid).mesh()


def inside_rays(solid: Solid) -> np.ndarray:
    """The ray coordinates of two corners of each cell that is inside."""
    cells = np.argwhere(solid.field.cpu().numpy() > 0)
    return solid.grid.rays(np.vstack([cells - 0.5, cells + 0.5]))


def regridded(solid: Solid, stage: Stage, tuning: SolidTuning, first: bool) -> Solid:
    """The solid on a new grid round itself.

    At `first` it is barely opaque, so that gaps can open anywhere. Later it is made deep inside, so that a body that
    is too large shrinks, and does not riddle.
    """
    solid = without_specks(solid)
    grid = grid_around(solid.grid.rig, inside_rays(solid), stage)
    field = resampled(solid, grid)
    if first:
        return enclosed(solid.field.new_tensor(field.clip(max=tuning.first_opacity)), grid)
    field = ndimage.gaussian_filter(field, (0.25, 0.5, 0.5), mode="nearest")
    top = field.max(0)
    inside = ndimage.binary_closing(top > 0)
    deeper = stage.deepening * (ndimage.distance_transform_edt(inside) - 1).clip(0, 4) + inside * (-top).clip(0)
    return enclosed(solid.field.new_tensor(field + deeper * np.exp((field - top) / 1.5)), grid)


def enclosed(field: Tensor, grid: RayGrid) -> Solid:
    """A solid that cannot reach its grid's sides, which would cut it flat."""
    field[:, [0, -1]] = field[:, :, [0, -1]] = 2 * CLEAR
    return Solid(field, grid)


class ShapePrior:
    """A stage changes the field by smooth cosine terms, whose unknowns are unit Gaussians. Long outlines cost more."""

    def __init__(self, start: Tensor, stage: Stage, tuning: SolidTuning) -> None:
        self._along, self._perimeter = cosines(len(start)).to(start), tuning.perimeter * 32 / start.shape[1]
        layer, row, column = np.indices(start.shape)

        def spectrum(squares: np.ndarray, slope: float) -> np.ndarray:
            power = (1 + squares / _KNEE**2) ** -slope
            return power / power.mean()

        power = stage.depth_change**2 * spectrum((1.5 * layer) ** 2 + row**2 + column**2, 2)
        power[0] += len(start) * stage.outline_change**2 * spectrum(row[0] ** 2 + column[0] ** 2, 1.5)
        self._deviations = start.new_tensor(power**0.5)

    def change(self, unknowns: Tensor) -> Tensor:
        terms = unknowns.view_as(self._deviations) * self._deviations
        return cosine_images((self._along.T @ terms.flatten(1)).view_as(terms))

    def adjoint(self, gradient: Tensor) -> Tensor:
        return (self._along @ cosine_terms(gradient).flatten(1)).flatten() * self._deviations.flatten()

    def perimeter(self, field: Tensor) -> Tensor:
        """In nats."""
        return self._perimeter * total_variation(field.amax(0).sigmoid()[..., None], rounding=0.03)

    @torch.enable_grad()
    def perimeter_gradient(self, field: Tensor) -> Tensor:
        field = field.detach().requires_grad_()
        return torch.autograd.grad(self.perimeter(field), field)[0]
