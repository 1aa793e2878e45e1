"""STL, binary and as text."""

import re
from array import array

import numpy as np

from softshadow.errors import InputError
from softshadow.io.meshes.surface import Request, Surface, as_text

_HEADER_BYTES = 84
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_VERTEX = re.compile(rb"\svertex\s+(\S+)\s+(\S+)\s+(\S+)")
_NAME = re.compile(rb"solid(?:(?!facet\s+normal).)*")


def read_stl(content: bytes, request: Request) -> Surface:
    count = int.from_bytes(content[80:_HEADER_BYTES], "little")
    room, spare = divmod(len(content) - _HEADER_BYTES, _FACET.itemsize)
    # Many binary files start with "solid" too, but any count under 2²⁴ ends in a zero byte, which no text has.
    is_text = content[_HEADER_BYTES - 1 : _HEADER_BYTES] != b"\0"
    if (count, spare) != (room, 0) and (is_text or content.startswith((b"\xff\xfe", b"\xfe\xff"))):
        corners = _text_corners(as_text(content).lower(), request)
    else:
        if not count and not spare:  # a writer to a stream cannot go back to fill the count in
            count = room
        if count > room:
            raise InputError(f"is cut short: it has {max(room, 0):,} of {count:,} faces")
        request.check_faces(count)
        with np.errstate(invalid="ignore"):
            corners = np.frombuffer(content, _FACET, count, _HEADER_BYTES)["corners"].astype(np.float64)
    return Surface(corners.reshape(-1, 3), np.arange(corners.size // 3).reshape(-1, 3))


def _text_corners(text: bytes, request: Request) -> np.ndarray:
    _, end, rest = text.rpartition(b"endsolid")
    if not end or re.search(rb"\n\s*(solid|facet)", rest):
        raise InputError("is damaged or cut short: neither a whole binary STL file nor a whole text one")
    text = _NAME.sub(b"", text)  # a solid's name may hold any word
    request.check_faces(count := text.count(b"endfacet"))
    coordinates = array("d")
    for vertex in _VERTEX.finditer(text):
        coordinates.extend(map(float, vertex.groups()))
    if len(coordinates) != 9 * count:
        raise InputError("is damaged: a facet does not have three vertices")
    return np.array(coordinates)
