"""Images as (rows, columns, 3) float32 arrays of linear light, top row first, and their files."""

from functools import cache
from pathlib import Path
from typing import Literal

import numpy as np
from PIL import Image

from softshadow.errors import InputError
from softshadow.io.formats import Picture, read_frames
from softshadow.io.formats.stored import Stored
from softshadow.rig import Rig
from softshadow.runtime.atomic import atomic_path


def srgb_to_linear(encoded: np.ndarray) -> np.ndarray:
    """Decode sRGB values in 0..1."""
    return np.where(encoded <= 0.04045, encoded / 12.92, ((encoded + 0.055) / 1.055) ** 2.4)


def linear_to_srgb(linear: np.ndarray) -> np.ndarray:
    """Encode as sRGB values in 0..1, clipping what lies outside."""
    linear = np.clip(linear, 0, 1)
    return np.where(linear <= 0.0031308, linear * 12.92, 1.055 * linear ** (1 / 2.4) - 0.055)


def resize(image: np.ndarray, pixels: tuple[int, int]) -> np.ndarray:
    """Average a (rows, columns, channels) image over the area of each new pixel, which conserves its light."""
    for axis, count in enumerate(pixels):
        old = image.shape[axis]
        if old != count:
            edges, starts = np.linspace(0, old, count + 1)[:, None], np.arange(old)
            overlap = np.diff(np.clip(edges - starts, 0, 1), axis=0) * count / old
            image = np.moveaxis(np.tensordot(overlap.astype(np.float32), image, (1, axis)), 0, axis)
    return np.ascontiguousarray(image, dtype=np.float32)


def linear_light(values: np.ndarray, stored: Stored, encoding: Literal["srgb", "linear"] | None = None) -> np.ndarray:
    """A part (rows, columns, 1 or 3) of a stored image, as linear light. `encoding` overrules the file's own."""
    bits = 8 * values.itemsize if values.dtype.kind == "u" else None
    with np.errstate(over="ignore", invalid="ignore"):
        if (encoding or stored.encoding or ("srgb" if bits == 8 else "linear")) != "srgb":
            light = values.astype(np.float32) * np.float32(stored.gain)
        elif bits in (8, 16):
            light = _srgb_table(bits)[values]
        else:
            light = srgb_to_linear(values.astype(np.float32))
    return light.repeat(3, axis=2) if light.shape[2] == 1 else light


@cache
def _srgb_table(bits: int) -> np.ndarray:
    return srgb_to_linear(np.arange(2**bits) / (2**bits - 1)).astype(np.float32)


def read_image(picture: Picture, name: str = "image") -> np.ndarray:
    """Read a file of one image, or check an array or tensor, which errors then call `name`.

    8-bit values are decoded from sRGB, as are those of a 16-bit picture that says it is sRGB. All others are linear.
    """
    name = name_of(picture, name)
    stored = read_frames(picture, name)
    if len(stored.values) > 1:
        raise InputError(f"{name}: holds {len(stored.values)} frames, not one image")
    if stored.encoding == "other":
        raise InputError(f"{name}: its colour profile is neither sRGB nor linear: save it as one of them")
    image = np.array(linear_light(stored.values[0], stored), np.float32, order="C")
    if not np.isfinite(image).all():
        raise InputError(f"{name}: has values that are not finite")
    return image


def read_emitter(picture: Picture, rig: Rig) -> np.ndarray:
    """Read an image and stretch it over the rig's emitter pixels."""
    image = read_image(picture, "emitter")
    if (image < 0).any():
        raise InputError(f"{name_of(picture, 'emitter')}: has negative values, which no light has")
    return resize(image, rig.emitter.pixels)


def name_of(picture: Picture, otherwise: str) -> str:
    """What a message should call a picture."""
    return str(picture) if isinstance(picture, str | Path) else otherwise


def write_array(path: str | Path, array: np.ndarray) -> None:
    with atomic_path(path) as partial, partial.open("wb") as file:
        np.save(file, array)


def write_png(path: str | Path, image: np.ndarray) -> None:
    """Write linear light in 0..1 as an 8-bit sRGB picture."""
    with atomic_path(path) as partial:
        Image.fromarray(np.round(linear_to_srgb(image) * 255).astype(np.uint8)).save(partial, format="PNG")
