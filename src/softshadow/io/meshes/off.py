"""Geomview's OFF, with its optional normals, colours and texture coordinates."""

import io
import re
from array import array
from itertools import islice

import numpy as np

from softshadow.errors import InputError
from softshadow.io.meshes.polygons import triangulate
from softshadow.io.meshes.surface import Request, Surface, as_text, painted

# The keyword may be left out, and ModelNet glues it to the counts: "OFF3514 3546 0".
_HEADER = re.compile(
    rb"\s*(?:(?:ST)?(?P<colours>C)?(?P<normals>N)?(?P<other_space>4?n?)OFF)?\s*"
    rb"(?:(?P<binary>BINARY)|(?P<vertices>\d+)\s+(?P<faces>\d+).*)"
)


def read_off(content: bytes, request: Request) -> Surface:
    text = re.sub(rb"#.*", b" ", as_text(content))
    if not (header := _HEADER.match(text)):
        raise InputError("is damaged or cut short: it does not start as an OFF file does")
    if header["binary"] or header["other_space"]:
        kind = "binary" if header["binary"] else f"{header['other_space'].decode()}OFF, not three-dimensional"
        raise InputError(f"is a kind of OFF file that is not read ({kind}): export it as PLY")
    vertex_count, face_count = int(header["vertices"]), int(header["faces"])
    request.check_faces(face_count)
    lines = filter(None, map(bytes.split, io.BytesIO(text[header.end() :])))

    coordinates, vertex_colours = array("d"), array("d")
    red = 6 if header["normals"] else 3
    for words in islice(lines, vertex_count):
        x, y, z = words[:3]
        coordinates.extend((float(x), float(y), float(z)))
        if request.with_colours and header["colours"]:
            vertex_colours.extend(map(float, words[red : red + 3]))

    corners, sizes, face_colours = array("q"), array("q"), array("d")
    for words in islice(lines, face_count):
        if not 0 <= (size := int(words[0])) < len(words):
            break
        corners.extend(map(int, words[1 : size + 1]))
        sizes.append(size)
        if request.with_colours:
            face_colours.extend(map(float, words[size + 1 : size + 4]))
    if len(sizes) < face_count:
        raise InputError(f"is cut short: it has {len(sizes):,} of {face_count:,} faces")

    vertices, indices = np.array(coordinates).reshape(-1, 3), np.array(corners, np.int64)
    triangles, owners = triangulate(vertices, indices, np.array(sizes, np.int64), request)
    faces, colours = indices[triangles], None
    if len(vertex_colours) == 3 * len(vertices):
        colours = np.reshape(vertex_colours, (-1, 3))[faces]
    elif len(face_colours) == 3 * face_count:
        colours = np.reshape(face_colours, (-1, 1, 3))[owners]
    return painted(vertices, faces, colours, is_unended=text[-1:].isdigit())
