"""Mesh files."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from softshadow.errors import InputError
from softshadow.geometry.mesh import Mesh
from softshadow.io.meshes.gltf import read_gltf
from softshadow.io.meshes.obj import read_obj
from softshadow.io.meshes.off import read_off
from softshadow.io.meshes.ply import read_ply
from softshadow.io.meshes.stl import read_stl
from softshadow.io.meshes.surface import MAX_FACES, MAX_FILE_BYTES, Request, Surface
from softshadow.rig import Rig
from softshadow.runtime.atomic import atomic_path

_READERS: dict[str, Callable[[bytes, Request], Surface]] = {
    ".obj": read_obj,
    ".off": read_off,
    ".ply": read_ply,
    ".stl": read_stl,
    ".glb": read_gltf,
    ".gltf": read_gltf,
}
MESH_SUFFIXES = tuple(_READERS)
_MAX_COORDINATE = 1e30


def read_mesh(path: str | Path) -> Mesh:
    """Read the triangles of an OBJ, OFF, PLY, STL or glTF file as they stand, with no change of frame."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path}: is over {MAX_FILE_BYTES // 2**20} MB, the limit for a mesh file")
    try:
        surface = parse_surface(path.read_bytes(), path.suffix, Request(neighbour=partial(_read_beside, path)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if surface.is_unended:
        logging.getLogger(__name__).warning(
            "%s: read %d triangles. Its last line has no line end, so see that it is whole", path, len(surface.faces)
        )
    return Mesh(surface.vertices, surface.faces)


def _read_beside(mesh: Path, name: str) -> bytes:
    path = mesh.parent / name
    return path.read_bytes() if path.is_file() and path.stat().st_size <= MAX_FILE_BYTES else b""


def read_occluder(occluder: Mesh | str | Path, rig: Rig) -> Mesh:
    """Read a mesh that is in the rig's frame, or pass one through, and see that it stands where it casts a shadow."""
    name, mesh = ("occluder", occluder) if isinstance(occluder, Mesh) else (occluder, read_mesh(occluder))
    if not (len(mesh.faces) and np.isfinite(mesh.vertices).all()):
        raise InputError(f"{name}: has no triangles, or coordinates that are not finite")
    near, far = mesh.bounds[:, 1]
    place = f"{name}: spans y = {near:.4g} to {far:.4g}"
    space = f"the space between the emitter (y = 0) and the wall (y = {rig.distance:g})"
    if mesh.size > 10 * rig.distance:
        raise InputError(f"{name}: is {mesh.size:.4g} m long: lengths are in metres, not millimetres")
    if max(-near, far) > 10 * rig.distance:
        raise InputError(f"{place}, far outside {space}: lengths are in metres, not millimetres")
    if far <= 0 or near >= rig.distance:
        raise InputError(f"{place}, outside {space}: it must be in the rig's frame, or be placed by --locate")
    if near < 0 or far > rig.distance:
        logging.getLogger(__name__).warning("%s, partly outside %s, where it casts no shadow", place, space)
    for axis, (low, high) in zip("xz", mesh.bounds.T[::2], strict=True):
        # The space narrows or widens evenly from the emitter's edges to the wall's.
        ends = zip(getattr(rig.emitter, axis), getattr(rig.wall, axis), strict=True)
        lowest, highest = (np.interp((near, far), (0, rig.distance), edge) for edge in ends)
        if high < lowest.min() or low > highest.max():
            logging.getLogger(__name__).warning(
                "%s: spans %s = %.4g to %.4g, outside the space between emitter and wall, so it casts no shadow",
                *(name, axis, low, high),
            )
    return mesh


def parse_mesh(content: bytes, suffix: str, max_faces: int = MAX_FACES) -> Mesh:
    """The geometry of a file that needs no other."""
    surface = parse_surface(content, suffix, Request(max_faces))
    return Mesh(surface.vertices, surface.faces)


def parse_surface(content: bytes, suffix: str, request: Request) -> Surface:
    """Read a mesh file's bytes. An error gives the cause alone, for the caller to put after the file's name."""
    if suffix.lower() not in _READERS:
        raise InputError(f"is not named as a mesh file ({', '.join(MESH_SUFFIXES)})")
    if not content.strip():
        raise InputError("is empty")
    if content.startswith(b"version https://git-lfs"):
        raise InputError("is a Git LFS pointer, not the mesh itself: run git lfs pull")
    try:
        surface = _READERS[suffix.lower()](content, request)
    except (InputError, ImportError):
        raise
    except Exception as error:  # a missing key, a word for a number, an index out of range
        raise InputError(f"is damaged or cut short ({type(error).__name__}: {str(error)[:100]})") from None
    request.check_faces(len(surface.faces))
    if len(surface.faces) == 0:
        raise InputError("holds no triangles")
    used, faces = np.unique(surface.faces, return_inverse=True)
    mesh = Mesh(surface.vertices[used], faces.reshape(-1, 3))
    if not (np.abs(mesh.vertices) < _MAX_COORDINATE).all():
        raise InputError("has coordinates that are not finite")
    if not mesh.areas.sum() > 1e-12 * mesh.size**2:
        raise InputError("has zero area")
    return replace(surface, vertices=mesh.vertices, faces=mesh.faces)


def write_mesh(path: str | Path, mesh: Mesh) -> None:
    import trimesh

    shape, kind = trimesh.Trimesh(mesh.vertices, mesh.faces, process=False), Path(path).suffix[1:].lower()
    with atomic_path(path) as unfinished:
        if kind == "gltf":  # its buffers would otherwise be files of their own
            unfinished.write_bytes(trimesh.exchange.gltf.export_gltf(shape.scene(), embed_buffers=True)["model.gltf"])
        else:
            shape.export(unfinished, file_type=kind)


def write_points(path: str | Path, points: np.ndarray) -> None:
    """Write a (points, 3) cloud as PLY."""
    import trimesh

    with atomic_path(path) as unfinished:
        trimesh.PointCloud(points).export(unfinished, file_type="ply")
