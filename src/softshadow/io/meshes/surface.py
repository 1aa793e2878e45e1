"""What each mesh reader gives, and what it is told."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from softshadow.errors import InputError
from softshadow.io.colour import srgb_to_linear

MAX_FILE_BYTES = 256 * 2**20
MAX_FACES = 2_000_000


@dataclass(frozen=True)
class Material:
    """A linear RGB albedo, which multiplies the picture file `texture` if there is one."""

    colour: tuple[float, ...]
    texture: bytes = b""
    wrap: Literal["repeat", "clamp", "mirror"] = "repeat"
    is_pixelated: bool = False


@dataclass(frozen=True)
class Surface:
    """A file's triangles and, if they were asked for and it has them, its colours."""

    vertices: np.ndarray  # (vertices, 3)
    faces: np.ndarray  # (faces, 3)
    materials: tuple[Material, ...] = ()
    paint: np.ndarray | None = None  # (faces,): each face's material
    colours: np.ndarray | None = None  # (faces, 3 corners, 3): linear RGB, which multiplies the material's
    uv: np.ndarray | None = None  # (faces, 3 corners, 2): from the texture's bottom left
    is_unended: bool = False  # a text file that stops in a line of data, as one that was cut short would


@dataclass(frozen=True)
class Request:
    """`neighbour` gives the bytes of a file that the mesh file names, or none if it is missing."""

    max_faces: int = MAX_FACES
    with_colours: bool = False
    neighbour: Callable[[str], bytes] = lambda name: b""

    def check_faces(self, count: int) -> None:
        if count > self.max_faces:
            raise InputError(f"has over {self.max_faces:,} faces, the limit")


def as_text(content: bytes) -> bytes:
    """A text file with Unix line ends, and without what editors and transfers put before and after it."""
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        content = content.decode("utf-16", errors="replace").encode()
    return content.removeprefix(b"\xef\xbb\xbf").rstrip(b"\0\x1a").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def check_indices(indices: np.ndarray, vertex_count: int) -> None:
    if indices.size and not (indices.min() >= 0 and indices.max() < vertex_count):
        raise InputError("is damaged or cut short: a face names a vertex that is not there")


def painted(vertices: np.ndarray, faces: np.ndarray, srgb: np.ndarray | None, is_unended: bool) -> Surface:
    """A surface with (faces, 1 or 3, 3) colours as PLY and OFF store them: sRGB, in 0..1, 0..255 or 0..65,535."""
    if srgb is None or not srgb.size:
        return Surface(vertices, faces, is_unended=is_unended)
    full_scale = next((top for top in (1, 255) if srgb.max() <= top), 65_535)
    colours = np.broadcast_to(srgb_to_linear(srgb.clip(0) / full_scale), (len(faces), 3, 3))
    return Surface(vertices, faces, (Material((1, 1, 1)),), np.zeros(len(faces), int), colours, None, is_unended)
