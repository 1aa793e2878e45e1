"""Recognising copies of one geometry, whatever their format, scale, turn, colours or order of faces."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from softshadow.geometry.mesh import Mesh

TOLERANCE = 2e-3
# Dunavant's six points, which integrate a polynomial of degree 4 over a triangle exactly.
_RULE = ((0.445948490915965, 0.223381589678011), (0.091576213509771, 0.109951743655322))
_NODES = np.concatenate([near + np.eye(3) * (1 - 3 * near) for near, _ in _RULE])
_WEIGHTS = np.repeat([weight for _, weight in _RULE], 3)


def welded(mesh: Mesh) -> Mesh:
    """Merge equal vertices, and drop the faces that come twice or have collapsed."""
    vertices, index = np.unique(mesh.vertices.astype(np.float32) + 0.0, axis=0, return_inverse=True)
    faces = index.ravel()[mesh.faces]
    corners, first = np.unique(np.sort(faces, axis=1), axis=0, return_index=True)
    faces = faces[np.sort(first[np.diff(corners, axis=1).all(axis=1)])]
    used, faces = np.unique(faces, return_inverse=True)
    return Mesh(vertices[used].astype(np.float64), faces.reshape(-1, 3))


def fingerprint(shape: Mesh) -> np.ndarray:
    """Five moments of a welded shape's surface, which no turn, shift, scale or new triangulation changes."""
    areas = shape.areas
    points = (_NODES @ shape.vertices[shape.faces]).reshape(-1, 3)
    weights = np.outer(areas / areas.sum(), _WEIGHTS).ravel()
    points -= weights @ points
    variances = np.linalg.eigvalsh(points.T * weights @ points)
    points /= np.sqrt(variances.sum())
    squares = (points**2).sum(axis=1)
    skew = np.linalg.norm(weights * squares @ points)
    spreads = np.sqrt(variances[:2].clip(0) / variances.sum())
    return np.array([*spreads, np.log(areas.sum() / variances.sum()), np.log(weights @ squares**2), skew])


def group_copies(fingerprints: np.ndarray) -> np.ndarray:
    """Label (n, 5) fingerprints so that copies share a label."""
    distinct, index = np.unique(fingerprints.round(5), axis=0, return_inverse=True)
    pairs = KDTree(distinct).query_pairs(TOLERANCE, p=np.inf, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(distinct),) * 2)
    return connected_components(links, directed=False)[1][index.ravel()]
