"""Polygons, strips and fans as triangles, each wound as its polygon is."""

import numpy as np
from mapbox_earcut import triangulate_float64

from softshadow.io.meshes.surface import Request, check_indices


def triangulate(
    vertices: np.ndarray, corners: np.ndarray, sizes: np.ndarray, request: Request
) -> tuple[np.ndarray, np.ndarray]:
    """Split polygons, whose vertex indices follow one another in `corners`, `sizes` of them to each.

    Returns the triangles as (triangles, 3) places in `corners`, and each one's polygon, in rising order. A polygon that
    is not flat is split as its outline is, seen along its mean normal. Points and lines give nothing.
    """
    counts, starts = np.maximum(sizes - 2, 0), np.cumsum(sizes) - sizes
    request.check_faces(counts.sum())
    check_indices(corners, len(vertices))
    owners = np.repeat(np.arange(len(sizes)), counts)
    firsts = np.cumsum(counts) - counts
    seconds = starts[owners] + 1 + np.arange(len(owners)) - firsts[owners]
    triangles = np.column_stack([starts[owners], seconds, seconds + 1])
    if not (sizes > 3).any():
        return triangles, owners

    # A fan covers its polygon exactly unless one of its triangles is turned over.
    with np.errstate(invalid="ignore", over="ignore"):  # coordinates that are not finite are refused later
        areas = _vector_areas(vertices[corners[triangles]])
        normals = np.column_stack([np.bincount(owners, component, len(sizes)) for component in areas.T])
        is_turned = (areas * normals[owners]).sum(axis=1) < 0
    is_kept = np.ones(len(owners), bool)
    for polygon in np.unique(owners[is_turned]):
        start, first = starts[polygon], firsts[polygon]
        ears = start + _clip_ears(vertices[corners[start : start + sizes[polygon]]], normals[polygon])
        ears = ears[: counts[polygon]]
        triangles[first : first + len(ears)] = ears
        is_kept[first + len(ears) : first + counts[polygon]] = False  # corners along a straight side need none
    return triangles[is_kept], owners[is_kept]


def _clip_ears(points: np.ndarray, normal: np.ndarray) -> np.ndarray:
    plane = np.linalg.svd(normal[None])[2][1:]
    corners = triangulate_float64((points - points[0]) @ plane.T, np.array([len(points)], np.uint32))
    ears = corners.astype(np.int64).reshape(-1, 3)
    return np.where(_vector_areas(points[ears]) @ normal[:, None] < 0, ears[:, ::-1], ears)


def _vector_areas(triangles: np.ndarray) -> np.ndarray:
    return np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]) / 2


def from_strip(indices: np.ndarray) -> np.ndarray:
    """The (triangles, 3) of a strip, in which an index of −1 starts anew. Those that only join strips are dropped."""
    places = np.arange(max(len(indices) - 2, 0))
    restarts = np.maximum.accumulate(np.where(indices[places] < 0, places + 1, 0))
    odd = (places - restarts) % 2
    faces = indices[np.column_stack([places, places + 1 + odd, places + 2 - odd])]
    return faces[((faces >= 0) & (faces != np.roll(faces, 1, axis=1))).all(axis=1)]


def from_fan(indices: np.ndarray) -> np.ndarray:
    places = np.arange(1, len(indices) - 1)
    return indices[np.column_stack([0 * places, places, places + 1])]
