"""One way in to every kind of image file. A format's library is imported only when a file needs it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from softshadow.errors import InputError
from softshadow.io.formats import arrays, exr, matlab, pictures, raw
from softshadow.io.formats.stored import MAX_BYTES, Choose, Shape, Stored, as_frames, frame_shape

if TYPE_CHECKING:
    from torch import Tensor

Picture: TypeAlias = "np.ndarray | Tensor | str | Path"
_READERS: dict[str, Callable[[Path, Choose], Stored]] = {
    ".npy": arrays.read_npy,
    ".npz": arrays.read_npz,
    ".pt": arrays.read_torch,
    ".pth": arrays.read_torch,
    ".mat": matlab.read_mat,
    ".exr": exr.read_exr,
} | dict.fromkeys(raw.SUFFIXES, raw.read_raw)
_LISTED = 8


def read_frames(picture: Picture, name: str, key: str | None = None, wall: tuple[int, int] | None = None) -> Stored:
    """A file, an array or a tensor, with values (frames, rows, columns, channels). Errors call it `name`.

    Of several arrays in a file, `key` names one. A photo's is otherwise the only one with the pixels for the `wall`.
    """
    try:
        if isinstance(picture, str | Path):
            stored = _read_file(Path(picture), partial(_choose, key=key, wall=wall))
        else:
            stored = Stored(arrays.as_array(picture))
        return replace(stored, values=as_frames(stored.values))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _read_file(path: Path, choose: Choose) -> Stored:
    try:
        if not path.is_file():
            raise InputError("is a folder" if path.is_dir() else "no such file")
        if not (size := path.stat().st_size):
            raise InputError("is empty")
        if size > MAX_BYTES:
            raise InputError(f"is over the limit of {MAX_BYTES // 2**30} GB for a file")
        path.open("rb").close()  # some libraries would report a lack of permission as damage
    except OSError as error:
        raise InputError(str(error.strerror)) from None
    try:
        return _READERS.get(path.suffix.lower(), pictures.read_picture)(path, choose)
    except (InputError, ImportError):
        raise
    except Exception as error:  # each format's parser fails in its own way
        cause = " ".join(str(error).split())[:100] or type(error).__name__
        raise InputError(f"cannot be read: it is damaged or cut short ({cause})") from None


def _choose(shapes: dict[str, Shape], key: str | None, wall: tuple[int, int] | None) -> str:
    def listed(names: list[str]) -> str:
        more = f", and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
        return ", ".join(f"{name!r} {shapes[name]}" for name in names[:_LISTED]) + more

    def large(rows: int, columns: int) -> list[str]:
        frames = {name: frame_shape(shape) for name, shape in shapes.items()}
        return [name for name, shape in frames.items() if shape and shape[1] >= rows and shape[2] >= columns]

    if not shapes:
        raise InputError("holds no array of real numbers")
    if len(shapes) == 1:
        return next(iter(shapes))
    if key is not None:
        if key not in shapes:
            raise InputError(f"has no array {key!r} for --key, only {listed(list(shapes))}")
        return key
    names = (wall and large(*wall)) or large(5, 5)
    if not names:
        raise InputError(f"holds no image, only {listed(list(shapes))}")
    if len(names) > 1:
        cure = "the photo, {}: name one with --key" if wall else "the picture, {}: save it in a file of its own"
        raise InputError(f"holds {len(names)} arrays that could be {cure.format(listed(names))}")
    return names[0]
