"""Surfaces from grids and clouds, with no network."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from skimage.measure import marching_cubes

from softshadow.io.meshes import Mesh


def grid_surface(field: np.ndarray, low: np.ndarray, high: np.ndarray, level: float) -> Mesh:
    """The closed surface around the cells of an (x, y, z) grid that are above `level`, of which there must be one.

    The cells fill the box from `low` to `high`, and outside it the field is 0.
    """
    vertices, faces, _, _ = marching_cubes(np.pad(field, 1), level, gradient_direction="ascent", allow_degenerate=False)
    return Mesh(low + (vertices - 0.5) * (high - low) / field.shape, faces.astype(np.int64))


def mesh_cloud(points: np.ndarray, cells: int = 56) -> Mesh:
    """Wrap (points, 3) in a surface by morphological closing: roll a ball over the outside of the cloud.

    The ball is a little wider than the gaps between the points. Sheets and rods come out about a cell thick.
    """
    tree = KDTree(points)
    size = max(float(np.ptp(points, axis=0).max()), 1e-9)
    cell = size / cells
    gaps = tree.query(points, k=[min(8, len(points))])[0]
    radius = float(np.clip(1.3 * np.median(gaps), 2 * cell, size / 4))
    low = points.min(axis=0) - radius - 2 * cell
    shape = np.ceil((points.max(axis=0) + radius + 2 * cell - low) / cell).astype(int)
    centres = low + (np.moveaxis(np.indices(shape), 0, -1) + 0.5) * cell
    swollen = ndimage.binary_fill_holes(tree.query(centres, distance_upper_bound=radius)[0] <= radius)
    depth = ndimage.distance_transform_edt(swollen) * cell
    return grid_surface(depth, low, low + shape * cell, min(radius - cell / 2, 0.9 * depth.max()))
