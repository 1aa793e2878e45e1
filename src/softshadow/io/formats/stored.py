"""An image as its file stores it: what each reader gives, and the limits that each checks before it unpacks."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from softshadow.errors import InputError
from softshadow.io.colour import ColourSpace

MAX_PIXELS = 120_000_000
MAX_SIDE = 32_768
MAX_BYTES = 2 * 2**30  # of a file, and of all that it unpacks to
MAX_ENTRIES = 10_000  # arrays, pages or other things in one file
LOSSY_WHITE = 253  # of 255: compression scatters clipped values a little
_CHANNELS = 1, 3, 4
_NARROWEST = 8  # a shorter last axis holds channels, and not columns

Shape = tuple[int, ...]
Choose = Callable[[dict[str, Shape]], str]
"""Names the image among a file's arrays of real numbers."""


@dataclass(frozen=True)
class Stored:
    values: np.ndarray
    """A fourth channel is alpha, by which the other three have not been multiplied."""
    space: ColourSpace | None = None
    """What a file says of its values. None leaves it to their type: 8 bits are sRGB, and all else is linear."""
    gain: float | np.ndarray = 1.0
    """What linear values are multiplied by, perhaps channel by channel."""
    black: float | np.ndarray = 0.0
    """What is first taken from them."""
    white: int | None = None
    """The lowest value that counts as clipped, where that is not simply the highest of its type."""
    missing_space: Literal["unstated", "unknown"] | None = None
    """Why a picture has no `space` where it needs one: it has 16 bits and names none, or names one that we lack."""


def as_picture(
    values: np.ndarray, space: ColourSpace | None, white: int | None = None, is_stated: bool = False
) -> Stored:
    """A picture file's 8- or 16-bit values, channels last. `is_stated` says that it names a space, known or not."""
    if values.shape[-1] == 2:
        values = values[..., [0, 0, 0, 1]]
    is_deep = values.itemsize == 2
    missing: Literal["unstated", "unknown"] | None = "unknown" if is_stated else "unstated" if is_deep else None
    return Stored(values, space, 1 / 65_535 if is_deep else 1.0, white=white, missing_space=None if space else missing)


def to_16_bits(values: np.ndarray, bits: int) -> np.ndarray:
    """Stretch values of 9 to 16 bits over the whole range of 16."""
    return values if bits == 16 else values << (16 - bits) | values >> (2 * bits - 16)


def unpremultiplied(values: np.ndarray) -> np.ndarray:
    """Integer colours, each divided by the alpha that is its last channel."""
    full, straight = np.iinfo(values.dtype).max, values.copy()
    straight[..., :-1] = np.rint(values[..., :-1] * (np.float32(full) / values[..., -1:].clip(1))).clip(0, full)
    return straight


def upright(values: np.ndarray, orientation: int | None) -> np.ndarray:
    """Undo an EXIF orientation, from 1 to 8, of (..., rows, columns, channels) values."""
    values = values.swapaxes(-3, -2) if orientation in (5, 6, 7, 8) else values
    return values[..., :: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1, :]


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
    """A view (frames, rows, columns, 1, 3 or 4)."""
    if values.dtype.kind not in "fiu":
        raise InputError(f"holds {values.dtype}, not real numbers")
    check_image(values.shape, values.itemsize)
    return values.reshape(_padded(values.shape)).transpose(frame_axes(values.shape))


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
