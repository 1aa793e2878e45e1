"""Stanford PLY: text, or binary in either byte order, with any elements and properties beside those that we need.

trimesh cannot read a binary file whose faces differ in size, which is what Blender exports.
"""

import io
import re
import struct
from array import array
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from softshadow.errors import InputError
from softshadow.io.meshes.polygons import from_strip, triangulate
from softshadow.io.meshes.surface import Request, Surface, as_text, check_indices, painted

# Each type's two names, and its code for both `struct` and NumPy.
_TYPES = {
    name: code
    for code, *names in (
        ("b", "char", "int8"),
        ("B", "uchar", "uint8"),
        ("h", "short", "int16"),
        ("H", "ushort", "uint16"),
        ("i", "int", "int32"),
        ("I", "uint", "uint32"),
        ("q", "int64"),
        ("Q", "uint64"),
        ("f", "float", "float32"),
        ("d", "double", "float64"),
    )
    for name in names
}
_ORDERS = {"binary_little_endian": "<", "binary_big_endian": ">"}
_END_OF_HEADER = re.compile(rb"(?P<line_end>\r\n|\n|\r)[ \t]*end_header[ \t]*(?:(?P=line_end)|\r?\n)")
_COLOUR_NAMES = ("red", "green", "blue"), ("diffuse_red", "diffuse_green", "diffuse_blue"), ("r", "g", "b")


@dataclass(frozen=True)
class _Property:
    name: str
    code: str
    length_code: str = ""  # for a list


@dataclass(frozen=True)
class _Element:
    name: str
    count: int
    properties: list[_Property] = field(default_factory=list)


@dataclass(frozen=True)
class _Column:
    """One property of every row: all its values in a run, and how many of them each row has."""

    values: np.ndarray
    lengths: np.ndarray


def read_ply(content: bytes, request: Request) -> Surface:
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        content = as_text(content)
    end = _END_OF_HEADER.search(content)
    if not end or (header := as_text(content[: end.start()]).decode(errors="replace").lower()).split()[:1] != ["ply"]:
        raise InputError("is damaged or cut short: it has no whole PLY header")
    form, elements = _parse_header(header)
    request.check_faces(sum(element.count for element in elements if element.name == "face"))
    body, is_text = content[end.end() :], form == "ascii"
    is_unended = is_text and body[-1:].isdigit()
    reader = _Body(_as_doubles(body), "=") if is_text else _Body(body, _ORDERS[form])
    tables = {element.name: reader.read(element) for element in elements}

    if not tables.keys() & {"face", "tristrips"}:
        raise InputError("holds no triangles, only points")
    with np.errstate(invalid="ignore"):
        vertices = np.column_stack([tables["vertex"][axis].values for axis in "xyz"]).astype(np.float64)
        if "tristrips" in tables:
            strips = _indices(tables["tristrips"])
            faces = from_strip(np.insert(strips.values.astype(np.int64), np.cumsum(strips.lengths), -1))
            check_indices(faces, len(vertices))
            owners = None
        else:
            polygons = _indices(tables["face"])
            corners = polygons.values.astype(np.int64)
            triangles, owners = triangulate(vertices, corners, polygons.lengths, request)
            faces = corners[triangles]

    colours = None
    if request.with_colours:
        if (of_vertices := _colours(tables["vertex"])) is not None:
            colours = of_vertices[faces]
        elif owners is not None and (of_faces := _colours(tables["face"])) is not None:
            colours = of_faces[owners, None]
    return painted(vertices, faces, colours, is_unended)


def _parse_header(header: str) -> tuple[str, list[_Element]]:
    form = ""
    elements: list[_Element] = []

    def code(name: str) -> str:
        return "d" if form == "ascii" else _TYPES[name]

    for line in header.split("\n"):
        match line.split():
            case ["format", stated, *_]:
                form = stated
            case ["element", name, count] if count.isdigit():
                elements.append(_Element(name, int(count)))
            case ["property", "list", length_type, value_type, name]:
                elements[-1].properties.append(_Property(name, code(value_type), code(length_type)))
            case ["property", value_type, name]:
                elements[-1].properties.append(_Property(name, code(value_type)))
            case ["element" | "property", *_]:
                raise InputError(f"is damaged: its header has the line {line[:60]!r}")
    return form, elements


def _as_doubles(body: bytes) -> bytes:
    """The numbers with which a text body starts, so that it can be read as a binary one."""
    numbers = array("d")
    with suppress(ValueError):
        for line in io.BytesIO(as_text(body)):
            numbers.extend(map(float, line.split()))
    return numbers.tobytes()


class _Body:
    def __init__(self, content: bytes, order: str) -> None:
        self._content, self._order, self._place = content, order, 0

    def read(self, element: _Element) -> dict[str, _Column]:
        """The next element's columns, by name."""
        least = sum(struct.calcsize(self._order + (one.length_code or one.code)) for one in element.properties)
        if not least:
            return {}
        with suppress(struct.error):
            if least * element.count <= len(self._content) - self._place:
                columns = self._read_even(element) or self._read_uneven(element)
                return {one.name: column for one, column in zip(element.properties, columns, strict=True)}
        raise InputError(f"is damaged or cut short: it does not have its {element.count:,} rows of {element.name!r}")

    def _read_even(self, element: _Element) -> list[_Column] | None:
        """All rows at once, if each list is as long as in the first row."""
        if not element.count:
            return None
        first, end = self._row(element, self._place)
        if (end - self._place) * element.count > len(self._content) - self._place:
            return None
        layout: list[tuple] = []
        for index, (one, values) in enumerate(zip(element.properties, first, strict=True)):
            layout += [(f"length{index}", self._order + one.length_code)] if one.length_code else []
            layout += [(f"values{index}", self._order + one.code, (len(values),))]
        rows, columns = np.frombuffer(self._content, layout, element.count, self._place), []
        for index, (one, values) in enumerate(zip(element.properties, first, strict=True)):
            if one.length_code and (rows[f"length{index}"] != len(values)).any():
                return None
            columns.append(_Column(rows[f"values{index}"].reshape(-1), np.broadcast_to(len(values), element.count)))
        self._place += rows.nbytes
        return columns

    def _read_uneven(self, element: _Element) -> list[_Column]:
        columns = [(array("d"), array("q")) for _ in element.properties]
        for _ in range(element.count):
            row, self._place = self._row(element, self._place)
            for (values, lengths), part in zip(columns, row, strict=True):
                values.extend(part)
                lengths.append(len(part))
        return [_Column(np.array(values), np.array(lengths, np.int64)) for values, lengths in columns]

    def _row(self, element: _Element, place: int) -> tuple[list[tuple], int]:
        """Each property's values in the row at `place`, and where the next row starts."""
        row = []
        for one in element.properties:
            length = 1
            if one.length_code:
                length = int(struct.unpack_from(form := self._order + one.length_code, self._content, place)[0])
                place += struct.calcsize(form)
            row.append(struct.unpack_from(form := f"{self._order}{length}{one.code}", self._content, place))
            place += struct.calcsize(form)
        return row, place


def _indices(table: dict[str, _Column]) -> _Column:
    for name in "vertex_indices", "vertex_index":
        if name in table:
            return table[name]
    raise InputError("holds no triangles: its faces have no vertex_indices")


def _colours(table: dict[str, _Column]) -> np.ndarray | None:
    names = next((names for names in _COLOUR_NAMES if table.keys() >= set(names)), None)
    return None if names is None else np.column_stack([table[name].values for name in names]).astype(np.float64)
