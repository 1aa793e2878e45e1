"""MATLAB's files. An array in a struct is named `struct.field`.

Versions 5 to 7 are read here, because `scipy.io.loadmat` unpacks with no bound, and a damaged tag crashes the process.
"""

import math
import mmap
import struct
import zlib
from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np

from softshadow.errors import InputError
from softshadow.io.formats.stored import Choose, Stored, check_bytes, check_entries, check_image

_HEADER_BYTES = 128
_HDF5_VERSION = 0x200
_MATRIX, _COMPRESSED = 14, 15
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CELL, _STRUCT = 1, 2
_CLASSES = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8"}
_COMPLEX_OR_LOGICAL = 0xA00


def read_mat(path: Path, choose: Choose) -> Stored:
    with path.open("rb") as file:
        content = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    order = {b"IM": "<", b"MI": ">"}.get(bytes(content[126:_HEADER_BYTES]))
    if content[:4] == b"\x89HDF" or (order and struct.unpack_from(f"{order}H", content, 124)[0] == _HDF5_VERSION):
        return _read_hdf5(path, choose)
    if order is None:
        raise InputError("cannot be read: it is cut short, or not a MATLAB file of version 5 to 7.3")
    arrays = {name: (values, dtype) for name, values, dtype in _Version5(order).variables(content[_HEADER_BYTES:])}
    values, dtype = arrays[choose({name: values.shape for name, (values, _) in arrays.items()})]
    check_image(values.shape, np.dtype(dtype).itemsize)
    return Stored(values.astype(dtype))  # MATLAB stores whole numbers in the smallest type that holds them


def _read_hdf5(path: Path, choose: Choose) -> Stored:
    import h5py

    arrays, entries = {}, count(1)

    def visit(name: str, item: Any) -> None:
        check_entries(next(entries))
        is_here = isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual)  # and not in another file
        if is_here and item.dtype.kind in "fiu" and item.attrs.get("MATLAB_class") not in (b"char", b"logical"):
            arrays[name.replace("/", ".")] = item

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(visit)
        # MATLAB's arrays go column by column, so HDF5 sees their axes reversed.
        array = arrays[choose({name: array.shape[::-1] for name, array in arrays.items()})]
        check_image(array.shape[::-1], array.dtype.itemsize)
        check_bytes(math.prod(array.chunks or ()) * array.dtype.itemsize)
        return Stored(array[()].T)


class _Version5:
    """The real arrays of a file in one byte order: each one's name, its values as stored, and its true type."""

    def __init__(self, order: str) -> None:
        self._order, self._entries = order, count(1)

    def variables(self, content: memoryview) -> Iterator[tuple[str, np.ndarray, str]]:
        elements = [(kind, body, self._unpacked_size(kind, body)) for kind, body in self._elements(content)]
        check_bytes(sum(size for _, _, size in elements))
        for kind, body, size in elements:
            if kind == _COMPRESSED:
                stream = zlib.decompressobj()
                unpacked = stream.decompress(body, size + 8)
                if not stream.eof:
                    raise ValueError("a variable is not of the size that it states")
                kind, body = next(self._elements(memoryview(unpacked)))
            if kind == _MATRIX:
                yield from self._arrays(body, "")

    def _unpacked_size(self, kind: int, body: memoryview) -> int:
        check_entries(next(self._entries))
        if kind != _COMPRESSED:
            return len(body)
        return 8 + struct.unpack(f"{self._order}II", zlib.decompressobj().decompress(body[:4096], 8))[1]

    def _elements(self, content: memoryview) -> Iterator[tuple[int, memoryview]]:
        while len(content):
            kind, size = struct.unpack_from(f"{self._order}II", content)
            start, end = 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if kind >> 16:  # up to four bytes share their tag's eight
                kind, size, start, end = kind & 0xFFFF, kind >> 16, 4, 8
            if start + size > len(content):
                raise ValueError("a variable runs past the end")
            yield kind, content[start : start + size]
            content = content[end:]

    def _arrays(self, body: memoryview, name: str) -> Iterator[tuple[str, np.ndarray, str]]:
        check_entries(next(self._entries))
        if not len(body):
            return
        parts = self._elements(body)
        (_, header), (_, sides), (_, own_name) = islice(parts, 3)
        flags, name = struct.unpack_from(f"{self._order}I", header)[0], name or bytes(own_name).decode()
        if flags & 0xFF in _CLASSES and not flags & _COMPLEX_OR_LOGICAL and name:
            kind, values = next(parts)
            shape = np.frombuffer(sides, f"{self._order}i4")
            array = np.frombuffer(values, self._order + _TYPES[kind]).reshape(shape, order="F")
            yield name, array, _CLASSES[flags & 0xFF]
        elif flags & 0xFF in (_CELL, _STRUCT):
            fields = self._fields(parts) if flags & 0xFF == _STRUCT else []
            for index, (_, part) in enumerate(parts):
                number, field = divmod(index, len(fields) or 1)
                place = f"{name}({number + 1})" if number or not fields else name
                yield from self._arrays(part, f"{place}.{fields[field]}" if fields else place)

    def _fields(self, parts: Iterator[tuple[int, memoryview]]) -> list[str]:
        (_, length), (_, names) = islice(parts, 2)
        step = struct.unpack(f"{self._order}i", length)[0]
        check_entries(len(names) // max(step, 1))
        return [name.partition(b"\0")[0].decode() for name in np.frombuffer(names, f"S{max(step, 1)}")]
