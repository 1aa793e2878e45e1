"""Triangle meshes, and their files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import trimesh

from softshadow.errors import InputError
from softshadow.io.atomic import atomic_path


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

    def placed(self, centre: np.ndarray, size: float | None = None) -> "Mesh":
        """A copy moved to `centre` and, if `size` is given, scaled to that longest side."""
        scale = 1.0 if size is None else size / self.size
        return Mesh((self.vertices - self.centre) * scale + centre, self.faces)

    def surface_points(self, count: int, seed: int = 0) -> np.ndarray:
        """(count, 3) points drawn uniformly by area."""
        surface = trimesh.Trimesh(self.vertices, self.faces, process=False)
        return np.asarray(trimesh.sample.sample_surface(surface, count, seed=seed)[0])


def read_mesh(path: str | Path) -> Mesh:
    """Read a mesh file's triangles as they stand, with no change of frame."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        loaded = trimesh.load_mesh(path, process=False, skip_materials=True)
    except Exception as error:  # each format's parser fails in its own way
        raise InputError(f"{path}: cannot be read as a mesh ({error})") from None
    if len(loaded.faces) == 0:
        raise InputError(f"{path}: holds no triangles")
    loaded.remove_unreferenced_vertices()
    if not np.isfinite(loaded.vertices).all():
        raise InputError(f"{path}: has coordinates that are not finite")
    return Mesh(np.array(loaded.vertices, dtype=np.float64), np.array(loaded.faces, dtype=np.int64))


def write_mesh(path: str | Path, mesh: Mesh) -> None:
    with atomic_path(path) as partial:
        trimesh.Trimesh(mesh.vertices, mesh.faces, process=False).export(partial, file_type=Path(path).suffix[1:])


def write_points(path: str | Path, points: np.ndarray) -> None:
    """Write a (points, 3) cloud as PLY."""
    with atomic_path(path) as partial:
        trimesh.PointCloud(points).export(partial, file_type="ply")
