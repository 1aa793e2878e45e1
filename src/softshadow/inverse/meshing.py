"""Surfaces from grids and clouds, with no network."""

import numpy as np
from scipy import ndimage
from skimage.measure import marching_cubes

from softshadow.io.meshes import Mesh

_BLUR = 0.7  # in cells
_LEFT_OUTSIDE = 0.15


def grid_surface(field: np.ndarray, low: np.ndarray, high: np.ndarray, level: float) -> Mesh:
    """The closed surface around the cells of an (x, y, z) grid that are above `level`, of which there must be one.

    The cells fill the box from `low` to `high`, and outside it the field is 0.
    """
    vertices, faces, _, _ = marching_cubes(np.pad(field, 1), level, gradient_direction="ascent", allow_degenerate=False)
    return Mesh(low + (vertices - 0.5) * (high - low) / field.shape, faces.astype(np.int64))


def mesh_cloud(points: np.ndarray, cells: int = 32) -> Mesh:
    """A surface for (points, 3): a level set of their blurred density, with its hollows filled.

    The level leaves the sparsest points outside. A hull would wrap the strays, and swell a fuzzy cloud.
    """
    cell = max(float(np.ptp(points, axis=0).max()), 1e-9) / cells
    low = points.min(axis=0) - 3 * cell
    shape = np.ceil((points.max(axis=0) - low) / cell).astype(int) + 3
    counts, _ = np.histogramdd(points, shape, list(zip(low, low + shape * cell, strict=True)))
    density = ndimage.gaussian_filter(counts, _BLUR, mode="constant")
    level = np.quantile(ndimage.map_coordinates(density, ((points - low) / cell - 0.5).T, order=1), _LEFT_OUTSIDE)
    level = min(level, 0.9 * density.max())
    hollow = ndimage.binary_fill_holes(density > level) & (density <= level)
    return grid_surface(np.where(hollow, 2 * level, density), low, low + shape * cell, level)
