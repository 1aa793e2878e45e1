"""NumPy's and PyTorch's files. Neither is allowed to run code."""

import io
import pickle
import warnings
import zipfile
from collections import deque
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from softshadow.errors import InputError
from softshadow.io.archives import check_method
from softshadow.io.formats.stored import Choose, Shape, Stored, check_bytes, check_entries, check_image

_MAX_HEADER_BYTES = 2**14
_MAX_NAME = 1000
_MAX_PICKLE_BYTES = 4 * 2**20  # it holds only names and shapes, and is slow to read


def as_array(values: Any) -> np.ndarray:
    """An array, a tensor on any device, or nested lists."""
    try:
        if hasattr(values, "detach"):
            check_image(tuple(values.shape), values.element_size())
            values = values.detach().cpu()
            if values.is_floating_point() and values.element_size() < 4:
                values = values.float()  # NumPy has no bfloat16
        return np.asarray(values)
    except InputError:
        raise
    except (TypeError, ValueError, RuntimeError):
        raise InputError("is neither a file's name nor a dense array") from None


def read_npy(path: Path, _: Choose) -> Stored:
    with path.open("rb") as file:
        shape, dtype = _header(file)
    check_image(shape, dtype.itemsize)
    if dtype.hasobject:
        raise InputError("holds Python objects, not real numbers")
    return Stored(npy.open_memmap(path, mode="r"))


def read_npz(path: Path, choose: Choose) -> Stored:
    with zipfile.ZipFile(path) as archive:
        _check_archive(archive)
        headers = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    headers[member.removesuffix(".npy")] = _header(file)
        name = choose({name: shape for name, (shape, dtype) in headers.items() if dtype.kind in "fiu"})
        check_image(headers[name][0], headers[name][1].itemsize)
        with archive.open(f"{name}.npy") as file:
            return Stored(npy.read_array(file, allow_pickle=False))


def read_torch(path: Path, choose: Choose) -> Stored:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            _check_archive(archive)
            if any(one.filename.endswith(".pkl") and one.file_size > _MAX_PICKLE_BYTES for one in archive.infolist()):
                raise InputError(f"holds over {_MAX_PICKLE_BYTES // 2**20} MB besides its tensors, the limit")

    import torch

    try:
        with warnings.catch_warnings(action="ignore"):
            pending = deque([("", torch.load(path, map_location="cpu", weights_only=True))])
    except pickle.UnpicklingError:  # its advice is to turn the safety off
        raise InputError("cannot be read: it holds more than tensors and plain values, or is damaged") from None
    tensors, count = {}, 0
    while pending:
        name, thing = pending.popleft()
        if isinstance(thing, torch.Tensor) and thing.dtype != torch.bool and not thing.is_complex():
            tensors[name.removeprefix(".")] = thing
        elif isinstance(thing, dict | list | tuple):
            if len(name) > _MAX_NAME:
                raise InputError("is nested too deeply")
            check_entries(count := count + len(thing))
            parts = thing.items() if isinstance(thing, dict) else enumerate(thing)
            pending.extend((f"{name}.{key}", part) for key, part in parts)
    return Stored(as_array(tensors[choose({name: tuple(tensor.shape) for name, tensor in tensors.items()})]))


def _header(file: IO[bytes]) -> tuple[Shape, np.dtype]:
    start = io.BytesIO(file.read(_MAX_HEADER_BYTES))  # NumPy would read a header of any length before refusing it
    read = npy.read_array_header_1_0 if npy.read_magic(start) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(start)
    return shape, dtype


def _check_archive(archive: zipfile.ZipFile) -> None:
    members = archive.infolist()
    check_entries(len(members))
    check_bytes(sum(member.file_size for member in members))
    for member in members:
        check_method(member)
