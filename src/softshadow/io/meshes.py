"""Mesh files."""

import io
import json
import logging
import re
from array import array
from pathlib import Path

import numpy as np

from softshadow.errors import InputError
from softshadow.geometry.mesh import Mesh
from softshadow.rig import Rig
from softshadow.runtime.atomic import atomic_path

MESH_SUFFIXES = (".obj", ".off", ".ply", ".stl", ".glb")
MAX_FILE_BYTES = 256 * 2**20
MAX_FACES = 2_000_000
_MAX_COORDINATE = 1e30
_OFF_COUNTS = re.compile(rb"OFF\s*(?:#.*\s*)*\d+\s+(\d+)")  # ModelNet has headers like "OFF3514 3546 0"
_PLY_COUNTS = re.compile(rb"element\s+face\s+(\d+)")


def read_mesh(path: str | Path) -> Mesh:
    """Read the triangles of an OBJ, OFF, PLY, STL or GLB file as they stand, with no change of frame."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path}: is over {MAX_FILE_BYTES // 2**20} MB, the limit for a mesh file")
    try:
        return parse_mesh(path.read_bytes(), path.suffix)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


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
    """Read a mesh file's bytes. An error gives the cause alone, for the caller to put after the file's name."""
    suffix = suffix.lower()
    if suffix not in MESH_SUFFIXES:
        raise InputError(f"is not named as a mesh file ({', '.join(MESH_SUFFIXES)})")
    if not content.strip():
        raise InputError("is empty")
    try:
        if suffix in (".obj", ".off") and content.startswith((b"\xff\xfe", b"\xfe\xff")):
            content = content.decode("utf-16").encode()
        declared = _declared_faces(content, suffix)
        _check_count(declared, max_faces)
        vertices, faces = _parse_obj(content, max_faces) if suffix == ".obj" else _parse_other(content, suffix)
    except InputError:
        raise
    except Exception as error:  # each format's parser fails in its own way
        raise InputError(f"is damaged or cut short ({str(error)[:100]})") from None
    _check_count(len(faces), max_faces)
    if suffix in (".off", ".ply") and len(faces) < declared:
        raise InputError(f"is cut short: it has {len(faces):,} of {declared:,} faces")
    if len(faces) == 0:
        raise InputError("holds no triangles")
    if faces.min() < 0 or faces.max() >= len(vertices):
        raise InputError("is damaged or cut short: a face names a vertex that is not there")
    used, faces = np.unique(faces, return_inverse=True)
    if not (np.abs(vertices[used]) < _MAX_COORDINATE).all():
        raise InputError("has coordinates that are not finite")
    mesh = Mesh(vertices[used], faces.reshape(-1, 3))
    if not mesh.areas.sum() > 1e-12 * mesh.size**2:
        raise InputError("has zero area")
    return mesh


def _check_count(faces: int, limit: int) -> None:
    if faces > limit:
        raise InputError(f"has over {limit:,} faces, the limit")


def _declared_faces(content: bytes, suffix: str) -> int:
    """How many faces a file says it has, found without parsing it."""
    if suffix == ".obj":
        return content.count(b"\nf ")
    if suffix == ".stl":
        count = int.from_bytes(content[80:84], "little")
        if len(content) == 84 + 50 * count:
            return count
        if b"endsolid" not in content[-1024:].lower():
            raise InputError("is damaged or cut short: neither a whole binary STL file nor a whole text one")
        return content.count(b"endfacet")
    if suffix == ".glb":
        if not content.startswith(b"glTF") or len(content) < int.from_bytes(content[8:12], "little"):
            raise InputError("is damaged or cut short: not a whole GLB file")
        header = glb_header(content)
        # An accessor needs no bytes behind it, so a small file can ask for any number of vertices.
        if any(accessor["count"] > 3 * MAX_FACES for accessor in header.get("accessors", [])):
            raise InputError(f"has over {3 * MAX_FACES:,} vertices or corners, the limit")
        corners = [
            sum(
                header["accessors"][part.get("indices", part["attributes"]["POSITION"])]["count"]
                for part in mesh["primitives"]
                if part.get("mode", 4) >= 4  # the lower modes are points and lines
            )
            for mesh in header.get("meshes", [])
        ]
        return sum(corners[node["mesh"]] for node in header.get("nodes", []) if "mesh" in node) // 3
    counts = (_OFF_COUNTS if suffix == ".off" else _PLY_COUNTS).search(content[:65_536])
    return int(counts[1]) if counts else 0


def glb_header(content: bytes) -> dict:
    """The JSON part of a GLB file."""
    return json.loads(content[20 : 20 + int.from_bytes(content[12:16], "little")])


def _parse_obj(content: bytes, max_faces: int) -> tuple[np.ndarray, np.ndarray]:
    """Read vertices and faces alone. trimesh mistakes relative indices, and takes a file cut short for a whole one."""
    coordinates, corners = array("d"), array("q")
    words: list[bytes] = []
    line = b""
    text = content.removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    for line in io.BytesIO(text.replace(b" \\\n", b" ")):
        words = line.partition(b"#")[0].split() or [b""]
        if words[0] == b"v":
            x, y, z = words[1:4]
            coordinates.extend((float(x), float(y), float(z)))
        elif words[0] == b"f":
            indices = [int(word.partition(b"/")[0]) for word in words[1:]]
            indices = [index - 1 if index >= 0 else index + len(coordinates) // 3 for index in indices]
            for corner in range(2, len(indices)):
                corners.extend((indices[0], indices[corner - 1], indices[corner]))
            _check_count(len(corners) // 3, max_faces)
    vertices, faces = np.array(coordinates).reshape(-1, 3), np.array(corners, dtype=np.int64).reshape(-1, 3)
    # The format has no count and no end mark, but a file that stops within a line gives itself away.
    if not line.endswith(b"\n") and words[0] in (b"v", b"vt", b"vn", b"f"):
        is_face = words[0] == b"f" and len(words) > 3 and len({word.count(b"/") for word in words[1:]}) == 1
        if not is_face or len(np.unique(faces)) < len(vertices):
            raise InputError("is cut short: it stops in the middle of a line")
    return vertices, faces


def _parse_other(content: bytes, suffix: str) -> tuple[np.ndarray, np.ndarray]:
    import trimesh

    loaded = trimesh.load_mesh(io.BytesIO(content), suffix[1:], process=False, skip_materials=True)
    return np.array(loaded.vertices, dtype=np.float64), np.array(loaded.faces, dtype=np.int64).reshape(-1, 3)


def write_mesh(path: str | Path, mesh: Mesh) -> None:
    import trimesh

    with atomic_path(path) as partial:
        trimesh.Trimesh(mesh.vertices, mesh.faces, process=False).export(partial, file_type=Path(path).suffix[1:])


def write_points(path: str | Path, points: np.ndarray) -> None:
    """Write a (points, 3) cloud as PLY."""
    import trimesh

    with atomic_path(path) as partial:
        trimesh.PointCloud(points).export(partial, file_type="ply")
