"""A glTF 2.0 file's JSON, and the numbers and pictures to which it points."""

import json
import re
import struct
from base64 import b64decode
from collections.abc import Callable
from typing import Any
from urllib.parse import unquote

import numpy as np

from softshadow.errors import InputError
from softshadow.io.meshes.surface import MAX_FACES, as_text

Json = dict[str, Any]
DRACO = "KHR_draco_mesh_compression"
_COMPONENTS = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5124: "<i4", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}
_MAX_COUNT = 3 * MAX_FACES
# The extensions that are read, and those that leave the geometry as it is.
_HARMLESS = re.compile(
    rf"{DRACO}|KHR_mesh_quantization|EXT_mesh_gpu_instancing|KHR_node_visibility"
    r"|[A-Z0-9]+_(materials|texture|lights|animation|audio|xmp|techniques)(_\w+)?"
)


def split_file(content: bytes) -> tuple[Json, memoryview]:
    """The JSON of a .glb or .gltf file, and the former's binary chunk."""
    if not content.startswith(b"glTF"):
        if not (text := as_text(content).lstrip()).startswith(b"{"):
            raise InputError("is damaged or cut short: it does not start as a glTF file does")
        return _parse_json(text), memoryview(b"")
    version, length, text_length = struct.unpack_from("<3I", content, 4)
    if version == 1:
        return {"asset": {"version": "1.0"}}, memoryview(b"")
    if len(content) < length:
        raise InputError(f"is cut short: it has {len(content):,} of {length:,} bytes")
    text, rest = content[20 : 20 + text_length], memoryview(content)[20 + text_length :]
    binary = rest[8 : 8 + int.from_bytes(rest[:4], "little")] if rest[4:8] == b"BIN\0" else rest[:0]
    return _parse_json(as_text(text)), binary


def _parse_json(text: bytes) -> Json:
    def number(written: str) -> float:  # the specification lets an index be written as 1.0
        return int(value) if (value := float(written)).is_integer() and abs(value) < 2**32 else value

    return json.loads(text.decode(errors="replace"), parse_float=number)


def named_files(content: bytes) -> list[str]:
    """The buffers and pictures that a file does not hold itself."""
    root, _ = split_file(content)
    uris = [one.get("uri", "data:") for kind in ("buffers", "images") for one in root.get(kind, [])]
    return list(dict.fromkeys(unquote(uri) for uri in uris if not uri.startswith("data:")))


def extension(owner: Json, name: str) -> Json:
    return owner.get("extensions", {}).get(name, {})


def as_floats(values: np.ndarray, accessor: Json) -> np.ndarray:
    """What an accessor's stored values stand for."""
    with np.errstate(invalid="ignore"):
        if accessor.get("normalized") and values.dtype.kind != "f":
            return np.maximum(values / np.iinfo(_COMPONENTS[accessor["componentType"]]).max, -1)
        return values.astype(np.float64)


class Document:
    """`root` is the JSON. `neighbour` gives the bytes of the files that it names."""

    def __init__(self, content: bytes, neighbour: Callable[[str], bytes]) -> None:
        self.root, self._binary = split_file(content)
        self._neighbour = neighbour
        self._buffers: dict[int, memoryview] = {}
        if not (version := str(self.root.get("asset", {}).get("version", "2.0"))).startswith("2"):
            raise InputError(f"is glTF {version}, which is not read: export it as glTF 2.0")
        if unread := [name for name in self.root.get("extensionsRequired", []) if not _HARMLESS.fullmatch(name)]:
            raise InputError(f"needs the glTF extension {', '.join(unread)}, which is not read: export it without")
        # An accessor needs no bytes behind it, so a small file can ask for any number of vertices.
        if any(accessor["count"] > _MAX_COUNT for accessor in self.root.get("accessors", [])):
            raise InputError(f"has over {_MAX_COUNT:,} vertices or corners, the limit")

    def floats(self, index: int, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Some rows of an accessor, (rows, components)."""
        return as_floats(self.stored(index)[rows], self.root["accessors"][index])

    def stored(self, index: int) -> np.ndarray:
        """An accessor's values in their own type, (count, components)."""
        accessor = self.root["accessors"][index]
        dtype, shape = _COMPONENTS[accessor["componentType"]], (accessor["count"], _WIDTHS[accessor["type"]])
        if "bufferView" in accessor:
            values = self._array(accessor, dtype, shape)
        else:
            values = np.broadcast_to(np.zeros((), dtype), shape)
        if sparse := accessor.get("sparse"):
            places = self._array(
                sparse["indices"], _COMPONENTS[sparse["indices"]["componentType"]], (sparse["count"], 1)
            )
            values = values.copy()
            values[places[:, 0]] = self._array(sparse["values"], dtype, (sparse["count"], shape[1]))
        return values

    def view(self, index: int) -> memoryview:
        view = self.root["bufferViews"][index]
        start = view.get("byteOffset", 0)
        return self._buffer(view["buffer"])[start : start + view["byteLength"]]

    def image(self, index: int) -> bytes:
        """A picture file's bytes, or none if it is missing."""
        image = self.root["images"][index]
        return bytes(self.view(image["bufferView"])) if "bufferView" in image else self._fetch(image.get("uri", ""))

    def _array(self, source: Json, dtype: str, shape: tuple[int, int]) -> np.ndarray:
        size = np.dtype(dtype).itemsize
        stride = self.root["bufferViews"][source["bufferView"]].get("byteStride") or size * shape[1]
        view, start = self.view(source["bufferView"]), source.get("byteOffset", 0)
        if min(start, stride) < 0 or start + stride * (shape[0] - 1) + size * shape[1] > len(view):
            raise InputError("is damaged or cut short: an accessor runs past the end of its buffer")
        return np.ndarray(shape, dtype, view, start, (stride, size))

    def _buffer(self, index: int) -> memoryview:
        if index not in self._buffers:
            uri = self.root["buffers"][index].get("uri")
            self._buffers[index] = memoryview(self._fetch(uri)) if uri else self._binary
            if uri and not self._buffers[index]:
                raise InputError(f"needs the file {unquote(uri)[:200]!r} beside it, which is missing or too large")
        return self._buffers[index]

    def _fetch(self, uri: str) -> bytes:
        return b64decode(uri.partition(",")[2]) if uri.startswith("data:") else self._neighbour(unquote(uri))
