"""Wavefront OBJ. trimesh mistakes relative indices and fills in concave faces, so the geometry is read here."""

import io
import re
from array import array

import numpy as np

from softshadow.errors import InputError
from softshadow.io.meshes.polygons import triangulate
from softshadow.io.meshes.surface import Request, Surface, as_text

# Only in a line of numbers: a comment or a Windows path may end in a backslash too.
_CONTINUED = re.compile(rb"(?m)^[ \t]*(?:v[tn]?|f)[ \t](?:[^#\n]*\\[ \t]*\n)+")
_POLYGON = re.compile(rb"\n[ \t]*f(?:[ \t]++[^\s#]++){4}")
_LINES_OR_POINTS = re.compile(rb"\n[ \t]*[lp][ \t]")
_STRAY_VERTICES, _STRAY_SHARE = 8, 0.1  # a whole file may have so many vertices that nothing uses


def read_obj(content: bytes, request: Request) -> Surface:
    """Read the geometry alone: Blender reads the materials, from the `triangulated` file."""
    text = _joined(content)
    request.check_faces(text.count(b"\nf "))
    last = _words(text.rpartition(b"\n")[2])
    is_unended = last[0] in (b"v", b"vt", b"vn", b"f")
    # The format has no count and no end mark, but most cuts within a line give themselves away.
    if is_unended and last[0] != b"vt" and (len(last) < 4 or len({word.count(b"/") for word in last[1:]}) > 1):
        raise InputError("is cut short: it stops in the middle of a line")
    vertices, corners, sizes = _polygons(text, request)
    faces = corners[triangulate(vertices, corners, sizes, request)[0]]
    if is_unended and not _LINES_OR_POINTS.search(text):
        unused = len(vertices) - len(np.unique(corners))
        if unused > _STRAY_VERTICES + _STRAY_SHARE * len(vertices):
            raise InputError(
                f"seems cut short: its last line has no line end, and {unused:,} of its {len(vertices):,} vertices are "
                "in no face. If it is whole, end that line"
            )
    return Surface(vertices, faces, is_unended=is_unended)


def triangulated(content: bytes) -> bytes:
    """The same file with the triangles of `read_obj` for its faces, so that no other reader splits them otherwise."""
    text, request = _joined(content), Request()
    if not _POLYGON.search(text):
        return text
    vertices, corners, sizes = _polygons(text, request)
    triangles, owners = triangulate(vertices, corners, sizes, request)
    triangles -= (np.cumsum(sizes) - sizes)[owners, None]
    pieces = iter(np.split(triangles, np.searchsorted(owners, np.arange(1, len(sizes)))))
    lines = []
    for line in io.BytesIO(text):
        keyword, *words = _words(line)
        if keyword == b"f":
            lines += [b"f %b %b %b\n" % (words[a], words[b], words[c]) for a, b, c in next(pieces).tolist()]
        else:
            lines.append(line)
    return b"".join(lines)


def _joined(content: bytes) -> bytes:
    text = as_text(content)
    if b"\\" not in text:
        return text
    return _CONTINUED.sub(lambda lines: re.sub(rb"\\[ \t]*\n", b" ", lines[0]), text)


def _words(line: bytes) -> list[bytes]:
    return line.partition(b"#")[0].split() or [b""]


def _polygons(text: bytes, request: Request) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The vertices, and the corners and size of each face."""
    coordinates, corners, sizes = array("d"), array("q"), array("q")
    for number, line in enumerate(io.BytesIO(text), start=1):
        words = _words(line)
        try:
            if words[0] == b"v":
                x, y, z = words[1:4]
                coordinates.extend((float(x), float(y), float(z)))
            elif words[0] == b"f":
                indices = [int(word.partition(b"/")[0]) for word in words[1:]]
                corners.extend([index - 1 if index >= 0 else index + len(coordinates) // 3 for index in indices])
                sizes.append(len(indices))
        except ValueError:
            shown = line.strip()[:60].decode(errors="replace")
            raise InputError(f"is damaged or cut short: line {number:,} is {shown!r}") from None
        if words[0] == b"surf":
            raise InputError("holds free-form (NURBS) surfaces, which are not read: export it as polygons")
        if not number % 2**16:
            request.check_faces(len(corners) - 2 * len(sizes))
    return np.array(coordinates).reshape(-1, 3), np.array(corners, np.int64), np.array(sizes, np.int64)
