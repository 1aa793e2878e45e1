"""Images as (rows, columns, 3) float32 arrays of linear light, top row first, and their files."""

from pathlib import Path
from typing import Literal

import numpy as np
from PIL import Image

from softshadow.errors import InputError
from softshadow.io.colour import SRGB, linear_to_srgb
from softshadow.io.colour import srgb_to_linear as srgb_to_linear
from softshadow.io.formats import Picture, read_frames
from softshadow.io.formats.stored import Stored
from softshadow.rig import Rig
from softshadow.runtime.atomic import atomic_path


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
    """A part (rows, columns, channels) of a stored image as linear RGB, whatever its alpha.

    `encoding` overrules the file's own.
    """
    values, space = values[..., :3], stored.space or (SRGB if values.dtype == np.uint8 else None)
    if encoding:
        space = SRGB if encoding == "srgb" else None
    with np.errstate(over="ignore", invalid="ignore"):
        if space:
            light = space.decode(values)
        else:
            light = (values.astype(np.float32) - np.float32(stored.black)) * np.float32(stored.gain)
    return light.repeat(3, axis=2) if light.shape[2] == 1 else light


def read_image(picture: Picture, name: str = "image", enough: int | None = None) -> np.ndarray:
    """Read a file of one image, or check an array or tensor, which errors then call `name`.

    A picture is decoded as its file says; otherwise 8-bit values are sRGB, and all others linear. Whatever is
    transparent lies on black. Of a large one, only every nth pixel is taken, leaving `enough` along its longer side.
    """
    name = name_of(picture, name)
    stored = read_frames(picture, name)
    if len(stored.values) > 1:
        raise InputError(f"{name}: holds {len(stored.values)} frames, not one image")
    if stored.missing_space == "unknown":
        raise InputError(f"{name}: names a colour space that is not known here: save it as sRGB")
    step = max(1, max(stored.values.shape[1:3]) // enough) if enough else 1
    values = stored.values[0, ::step, ::step]
    image = np.array(linear_light(values, stored), np.float32, order="C")
    if stored.space or np.any(stored.black):  # a colour outside our gamut, or a sensor's noise
        np.maximum(image, 0, out=image)
    if values.shape[2] == 4:
        opacity = _opacity(values[..., 3:])
        image = np.where(opacity == 0, 0, image) * opacity
    if not np.isfinite(image).all():
        raise InputError(f"{name}: has values that are not finite")
    return image


def _opacity(alpha: np.ndarray) -> np.ndarray:
    """Alpha in 0..1. In an array of wide or signed integers, whose range is anyone's guess, the highest is opaque."""
    if alpha.dtype in (np.uint8, np.uint16):
        full = np.iinfo(alpha.dtype).max
    else:
        full = 1 if alpha.dtype.kind == "f" else max(alpha.max(), 1)
    return (alpha.astype(np.float32) / np.float32(full)).clip(0, 1)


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
