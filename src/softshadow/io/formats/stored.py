"""An image as its file stores it: what each reader gives, and the limits that each checks before it unpacks."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from softshadow.errors import InputError

MAX_PIXELS = 120_000_000
MAX_SIDE = 32_768
MAX_BYTES = 2 * 2**30  # of a file, and of all that it unpacks to
MAX_ENTRIES = 10_000  # arrays, pages or other things in one file
_CHANNELS = 1, 3, 4
_NARROWEST = 8  # a shorter last axis holds channels, and not columns

Shape = tuple[int, ...]
Choose = Callable[[dict[str, Shape]], str]
"""Names the image among a file's arrays of real numbers."""


@dataclass(frozen=True)
class Stored:
    values: np.ndarray
    encoding: Literal["srgb", "linear", "unstated", "other"] | None = None
    """What a file says of its values. None leaves it to their type: 8 bits are sRGB, and all else is linear."""
    gain: float | np.ndarray = 1.0
    """What linear values are multiplied by, perhaps channel by channel."""
    white: int | None = None
    """The lowest value that counts as clipped, where that is not simply the highest of its type."""


def frame_axes(shape: Shape) -> Shape | None:
    """Which axes hold the frames, rows, columns and channels, once the shape is `_padded`. None if it is no image."""
    padded = _padded(shape)
    if len(padded) != 4 or min(padded) < 1:
        return None
    if padded[3] in _CHANNELS and (len(shape) < 4 or padded[2] not in _CHANNELS or padded[1] <= 4):
        return 0, 1, 2, 3
    if padded[1] in _CHANNELS and padded[3] >= _NARROWEST:
        return 0, 2, 3, 1
    if len(shape) == 3:  # grey frames
        return (1, 2, 3, 0) if padded[3] >= _NARROWEST else None
    return (3, 0, 1, 2) if padded[2] in _CHANNELS else None  # as MATLAB stacks them


def frame_shape(shape: Shape) -> Shape | None:
    """(frames, rows, columns, channels), or None."""
    axes = frame_axes(shape)
    return axes and tuple(_padded(shape)[axis] for axis in axes)


def as_frames(values: np.ndarray) -> np.ndarray:
    """A view (frames, rows, columns, 1 or 3), with no alpha."""
    if values.dtype.kind not in "fiu":
        raise InputError(f"holds {values.dtype}, not real numbers")
    check_image(values.shape, values.itemsize)
    return values.reshape(_padded(values.shape)).transpose(frame_axes(values.shape))[..., :3]


def check_image(shape: Shape, value_bytes: int) -> None:
    frames = frame_shape(shape)
    if frames is None:
        raise InputError(f"has the shape {shape}, not rows and columns with 1, 3 or 4 channels first or last")
    check_pixels(frames[1], frames[2])
    check_bytes(math.prod(shape) * value_bytes)


def check_pixels(rows: int, columns: int) -> None:
    if rows * columns > MAX_PIXELS or max(rows, columns) > MAX_SIDE:
        raise InputError(
            f"has {rows:,} × {columns:,} pixels, over the limit of {MAX_PIXELS // 10**6} megapixels "
            f"and {MAX_SIDE:,} along a side"
        )


def check_bytes(count: int) -> None:
    if count > MAX_BYTES:
        raise InputError(f"holds {count / 2**30:,.1f} GB unpacked, over the limit of {MAX_BYTES // 2**30} GB")


def check_entries(count: int) -> None:
    if count > MAX_ENTRIES:
        raise InputError(f"has over {MAX_ENTRIES:,} entries, the limit")


def _padded(shape: Shape) -> Shape:
    """The shape with four axes, if adding or dropping axes of length 1 can give it so many."""
    while len(shape) > 4 and shape[0] == 1:
        shape = shape[1:]
    return {2: (1, *shape, 1), 3: (1, *shape)}.get(len(shape), shape)
