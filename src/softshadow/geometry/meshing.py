"""Surfaces from grids and clouds, with no network."""

import numpy as np
from scipy import ndimage
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from skimage.measure import marching_cubes

from softshadow.geometry.mesh import Mesh

# Chosen on validation scenes. Blurs are in cells, and the reach is in edges.
_CELLS, _BLURS, _EVENNESS, _LEFT_OUTSIDE, _SPECK = 28, (0.9, 2.5), 0.7, 0.25, 0.02
_ROUNDS, _REACH, _SMOOTHING = 4, 4, 4


def grid_surface(field: np.ndarray, low: np.ndarray, high: np.ndarray, level: float) -> Mesh:
    """The closed surface around the cells of an (x, y, z) grid that are above `level`, of which there must be one.

    The cells fill the box from `low` to `high`, and outside it the field is 0.
    """
    vertices, faces, _, _ = marching_cubes(np.pad(field, 1), level, gradient_direction="ascent", allow_degenerate=False)
    return Mesh(low + (vertices - 0.5) * (high - low) / field.shape, faces.astype(np.int64))


def mesh_cloud(points: np.ndarray) -> Mesh:
    """A surface through a fuzzy cloud (points, 3): a level set of its density, then drawn toward its points.

    The level leaves the sparsest points outside. A hull would wrap the strays, and swell the shape.
    """
    low, high = np.quantile(points, [0.002, 0.998], axis=0)
    cell = max(float((high - low).max()), 1e-9) / _CELLS
    low = low - 3 * cell
    shape = np.ceil((high - low) / cell).astype(int) + 3
    counts, _ = np.histogramdd(points, shape, list(zip(low, low + shape * cell, strict=True)))
    density, around = (ndimage.gaussian_filter(counts, blur, mode="constant") for blur in _BLURS)
    # Against its surroundings, a table's leg stands out nearly as well as its top.
    density /= (around + np.average(around, weights=counts) / 4) ** _EVENNESS
    values = ndimage.map_coordinates(density, ((points - low) / cell - 0.5).T, order=1)
    level = min(np.quantile(values, _LEFT_OUTSIDE, method="inverted_cdf"), 0.9 * density.max())
    parts, _ = ndimage.label(density > level)
    sizes = np.bincount(parts.ravel())
    density[(parts > 0) & (sizes[parts] < _SPECK * sizes[1:].max())] = 0
    return drawn_toward(grid_surface(density, low, low + shape * cell, level), points, 5 * cell)


def drawn_toward(mesh: Mesh, points: np.ndarray, furthest: float) -> Mesh:
    """Each vertex moves toward the points that are nearest to it or to its neighbours, and the surface is smoothed."""
    vertices, count = mesh.vertices, len(mesh.vertices)
    starts, ends = mesh.faces.ravel(), np.roll(mesh.faces, 1, axis=1).ravel()
    neighbours = csr_array((1 / np.bincount(starts)[starts], (starts, ends)), shape=(count, count))
    for _ in range(_ROUNDS):
        distances, nearest = KDTree(vertices).query(points)
        pulls = np.column_stack([points - vertices[nearest], np.ones(len(points))]) * (distances < furthest)[:, None]
        pulls = np.stack([np.bincount(nearest, pull, count) for pull in pulls.T], axis=1)
        for _ in range(_REACH):
            pulls = neighbours @ pulls
        vertices = vertices + pulls[:, :3] / (pulls[:, 3:] + 0.3 * len(points) / count)
        for rate in (0.5, -0.53) * _SMOOTHING:  # Taubin's pair of steps, which does not shrink
            vertices = vertices + rate * (neighbours @ vertices - vertices)
    return Mesh(vertices, mesh.faces)


def poisson_mesh(points: np.ndarray) -> Mesh | None:
    """Screened Poisson reconstruction (Kazhdan and Hoppe, 2013) by Open3D, cut to the cloud's box. None if it fails."""
    import open3d as o3d  # of the factory extra

    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points))
    try:
        cloud.estimate_normals(o3d.geometry.KDTreeSearchParamKNN(48))
        cloud.orient_normals_consistent_tangent_plane(16)
    except RuntimeError:  # a flat cloud has no tetrahedra
        return None
    mesh, _ = o3d.geometry.TriangleMesh.create_from_point_cloud_poisson(cloud, depth=5, n_threads=1)
    mesh = mesh.crop(cloud.get_axis_aligned_bounding_box())
    return Mesh(np.array(mesh.vertices), np.array(mesh.triangles, dtype=np.int64)) if mesh.has_triangles() else None
