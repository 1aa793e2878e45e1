"""Points on a shape's outer surface, and signed distances about it, for meshes that need not be closed.

Ray parity and normals give wrong signs on such meshes. Here a place is outside if enough rays from it escape.
Shapes are upright, centred, and have a longest side of 1.
"""

import itertools

import numpy as np
import open3d as o3d
from numpy.random import Generator
from scipy.spatial import KDTree

from softshadow.geometry.mesh import Mesh
from softshadow.geometry.posing import turned
from softshadow.io.shards import CLOUD_POINTS, SDF_CUBE, SDF_FILL_POINTS, SDF_NEAR_POINTS

DENSE_POINTS = 10_000  # drawn at a time
_MOST_DRAWS = 8
SHEET_HALF_THICKNESS = 0.01
NEAR_SPREADS = (0.01, 0.04)
# 3 rays of 48 are 6% of the sky: a crack or a bottle's neck lets fewer out, and the mouth of a cup more.
_DIRECTIONS = 48
_ESCAPES = 3
_FIRST_RAYS = 16  # if none of these escapes, the rest are not tried
_RAY_START = 1e-4


class Surface:
    """A shape, ready for rays and distances."""

    def __init__(self, shape: Mesh) -> None:
        self.shape, self._reach = shape, shape.bounds[1] + _RAY_START
        # Embree's tree, and so its choice among equally near faces, is the same every time only with one thread.
        self._scene = o3d.t.geometry.RaycastingScene(nthreads=1)
        self._scene.add_triangles(_tensor(shape.vertices), _tensor(shape.faces, np.uint32))

    def outer_points(self, seed: int) -> np.ndarray:
        """Draw points by area, and keep those that can be seen from outside: no shadow shows the others."""
        o3d.utility.random.seed(seed)
        vertices, faces = self.shape.vertices.astype(np.float64), self.shape.faces.astype(np.int32)
        mesh = o3d.geometry.TriangleMesh(o3d.utility.Vector3dVector(vertices), o3d.utility.Vector3iVector(faces))
        visible = np.empty((0, 3))
        for _ in range(_MOST_DRAWS):
            points = np.array(mesh.sample_points_uniformly(DENSE_POINTS).points)
            visible = np.concatenate([visible, points[self._escapes(points, 1)]])
            if len(visible) >= 4 * CLOUD_POINTS:
                break
        return visible if len(visible) >= CLOUD_POINTS else points

    def signed_distance(self, places: np.ndarray, outer_points: np.ndarray) -> np.ndarray:
        """The distance from (n, 3) places to the outer surface, negative inside. A sheet is given a thickness."""
        nearest = self._scene.compute_closest_points(_tensor(places), nthreads=1)["points"].numpy()
        distance = np.linalg.norm(nearest - places, axis=1)
        outside = self._escapes(places, _ESCAPES)

        # What is outside again just behind its nearest face is a sheet.
        inward = (nearest - places)[outside] / np.maximum(distance[outside], 1e-9)[:, None]
        behind = nearest[outside] + inward * SHEET_HALF_THICKNESS / 2
        distance[outside] -= SHEET_HALF_THICKNESS * self._escapes(behind, _ESCAPES)

        # The face nearest to a place inside may be an inner one, which bounds nothing.
        buried = np.flatnonzero(~outside)[~self._escapes(nearest[~outside], 1)]
        if len(buried):
            distance[buried] = KDTree(outer_points, balanced_tree=False).query(places[buried])[0]
        return np.where(outside, distance, -distance)

    def _escapes(self, places: np.ndarray, needed: int) -> np.ndarray:
        """Whether `needed` rays from each of (n, 3) places meet nothing."""
        missing = np.full(len(places), needed)
        missing[(np.abs(places) > self._reach).any(axis=1)] = 0
        undecided = np.flatnonzero(missing)
        rays = np.pad(places[undecided], ((0, 0), (0, 3))).astype(np.float32)
        for cast, direction in enumerate(_spread_directions(_DIRECTIONS), start=1):
            if not len(undecided):
                break
            rays[:, 3:] = direction
            blocked = self._scene.test_occlusions(_tensor(rays), tnear=_RAY_START, nthreads=1)
            missing[undecided] -= ~blocked.numpy()
            still = missing[undecided] > 0
            if cast == _FIRST_RAYS and needed > 1:
                still &= missing[undecided] < needed
            if not still.all():
                undecided, rays = undecided[still], rays.compress(still, axis=0)
        return missing == 0


def _tensor(array: np.ndarray, dtype: type = np.float32) -> o3d.core.Tensor:
    return o3d.core.Tensor.from_numpy(np.ascontiguousarray(array, dtype))


def _spread_directions(count: int) -> np.ndarray:
    """A Fibonacci sphere, in an order that jumps about, so that the first few rays decide most places."""
    index = np.arange(count) * 29 % count
    height, angle = 1 - (2 * index + 1) / count, 0.3 + index * np.pi * (3 - np.sqrt(5))
    radius = np.sqrt(1 - height**2)
    return np.stack([radius * np.cos(angle), radius * np.sin(angle), height], axis=1)


def thin_evenly(points: np.ndarray, count: int) -> np.ndarray:
    """Keep `count` of some random points by farthest-point sampling. It is slow, so it sees only the first few."""
    candidates = np.ascontiguousarray(points[: 4 * count])
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(candidates))
    return np.array(cloud.farthest_point_down_sample(count).points)


def _filling(shape: Mesh, rng: Generator) -> np.ndarray:
    """Uniform points about a shape, enough to fill its cube at any yaw."""
    unit = SDF_CUBE * np.array(list(itertools.product((-0.5, 0.5), repeat=3)))
    corners, sides = [], []
    for yaw in range(0, 90, 3):
        facing = np.ascontiguousarray(turned(shape.vertices, yaw).T)  # numpy reduces long rows far faster
        low, high = facing.min(axis=1), facing.max(axis=1)
        corners.append(turned((low + high) / 2 + (high - low).max() * unit, -yaw))
        sides.append(SDF_CUBE * (high - low).max())
    low, high = 1.03 * np.min(corners, axis=(0, 1)), 1.03 * np.max(corners, axis=(0, 1))
    return rng.uniform(low, high, (int(1.25 * SDF_FILL_POINTS * (high - low).prod() / min(sides) ** 3), 3))


def sample_surface(shape: Mesh, rng: Generator) -> dict[str, np.ndarray]:
    """Return float32 `points` (2048, 3), and (n, 4) places with their signed distances: `near` and `filling`."""
    surface = Surface(shape)
    dense = surface.outer_points(int(rng.integers(2**31)))
    count = 2 * SDF_NEAR_POINTS  # each sample takes its own half
    near = rng.choice(dense, count) + rng.normal(size=(count, 3)) * rng.choice(NEAR_SPREADS, (count, 1))
    places = np.concatenate([near, _filling(shape, rng)])
    distances = np.column_stack([places, surface.signed_distance(places, dense)]).astype(np.float32)
    points = thin_evenly(dense, CLOUD_POINTS).astype(np.float32)
    return {"points": points, "near": distances[:count], "filling": distances[count:]}
