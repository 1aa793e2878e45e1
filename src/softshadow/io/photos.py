"""Images as (rows, columns, 3) float32 arrays of linear light, top row first, and their files."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from softshadow.errors import InputError
from softshadow.io.atomic import atomic_path
from softshadow.rig import Rig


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


def read_image(path: str | Path) -> np.ndarray:
    """Read a `.npy` array or a picture file. 8-bit pictures are decoded from sRGB."""
    path = Path(path)
    try:
        if path.suffix.lower() == ".npy":
            image = np.load(path)
        else:
            with Image.open(path) as picture:
                image = srgb_to_linear(np.asarray(ImageOps.exif_transpose(picture).convert("RGB")) / 255)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{path}: cannot be read as an image ({error})") from None
    if image.ndim != 3 or image.shape[2] != 3:
        raise InputError(f"{path}: has the shape {image.shape}, not (rows, columns, 3)")
    if not np.isfinite(image).all():
        raise InputError(f"{path}: has values that are not finite")
    return image.astype(np.float32)


def read_emitter(path: str | Path, rig: Rig) -> np.ndarray:
    """Read an image and stretch it over the rig's emitter pixels."""
    return resize(read_image(path), rig.emitter.pixels)


def write_array(path: str | Path, array: np.ndarray) -> None:
    with atomic_path(path) as partial, partial.open("wb") as file:
        np.save(file, array)


def write_png(path: str | Path, image: np.ndarray) -> None:
    """Write linear light in 0..1 as an 8-bit sRGB picture."""
    with atomic_path(path) as partial:
        Image.fromarray(np.round(linear_to_srgb(image) * 255).astype(np.uint8)).save(partial, format="PNG")
