"""Triangle meshes."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Mesh:
    """A triangle soup: (vertices, 3) coordinates, and (faces, 3) indices into them."""

    vertices: np.ndarray
    faces: np.ndarray

    @property
    def bounds(self) -> np.ndarray:
        """The low and the high corner of the bounding box, (2, 3)."""
        return np.stack([self.vertices.min(axis=0), self.vertices.max(axis=0)])

    @property
    def centre(self) -> np.ndarray:
        """The centre of the bounding box."""
        return self.bounds.mean(axis=0)

    @property
    def size(self) -> float:
        """The longest side of the bounding box."""
        return float(np.ptp(self.vertices, axis=0).max())

    @property
    def areas(self) -> np.ndarray:
        """The area of each face."""
        first, second, third = self.vertices[self.faces.T]
        return np.linalg.norm(np.cross(second - first, third - first), axis=1) / 2

    def placed(self, centre: np.ndarray, size: float | None = None) -> "Mesh":
        """A copy moved to `centre` and, if `size` is given, scaled to that longest side."""
        scale = 1.0 if size is None else size / self.size
        return Mesh((self.vertices - self.centre) * scale + centre, self.faces)

    def surface_points(self, count: int, seed: int = 0) -> np.ndarray:
        """(count, 3) points drawn uniformly by area."""
        import trimesh  # it takes a second to load, and most users of a `Mesh` never need it

        surface = trimesh.Trimesh(self.vertices, self.faces, process=False)
        return np.asarray(trimesh.sample.sample_surface(surface, count, seed=seed)[0])


NOTHING = Mesh(np.zeros((0, 3)), np.zeros((0, 3), dtype=np.int64))  # an occluder that casts no shadow


def simplified(shape: Mesh, cells: int) -> Mesh:
    """A dense mesh with its vertices merged on a grid of so many `cells` along its longest side."""
    if len(shape.faces) <= cells**2:
        return shape
    cell = ((shape.vertices - shape.bounds[0]) * (cells / shape.size)).astype(np.int64)
    _, merged, counts = np.unique(cell @ (cells + 1) ** np.arange(3), return_inverse=True, return_counts=True)
    vertices = np.stack([np.bincount(merged, axis) for axis in shape.vertices.T], axis=1) / counts[:, None]
    faces = merged[shape.faces]
    # The two corners of the box belong to no face. They keep the centre and the size as they were.
    return Mesh(np.concatenate([vertices, shape.bounds]), faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)])
