"""Images as (rows, columns, 3) float32 arrays of linear light, top row first, and their files."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from PIL import Image, ImageOps

from softshadow.errors import InputError
from softshadow.io.atomic import atomic_path
from softshadow.rig import Rig

if TYPE_CHECKING:
    from torch import Tensor

Picture: TypeAlias = "np.ndarray | Tensor | str | Path"
MAX_PIXELS = 120_000_000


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


def read_image(picture: Picture, name: str = "image") -> np.ndarray:
    """Read a `.npy` file or an 8-bit picture file, or check an array or tensor, which errors then call `name`.

    8-bit values are decoded from sRGB; all others are linear already.
    """
    name = name_of(picture, name)
    if isinstance(picture, str | Path):
        image = _load(Path(picture))
    else:
        image = np.asarray(picture.detach().cpu() if hasattr(picture, "detach") else picture)
    if image.ndim != 3 or image.shape[2] != 3 or not image.size:
        raise InputError(f"{name}: has the shape {image.shape}, not (rows, columns, 3)")
    if image.dtype.kind not in "fiu":
        raise InputError(f"{name}: holds {image.dtype}, not real numbers")
    with np.errstate(over="ignore"):
        image = np.array(srgb_to_linear(image / 255) if image.dtype == np.uint8 else image, np.float32, order="C")
    if not np.isfinite(image).all():
        raise InputError(f"{name}: has values that are not finite")
    return image


def read_emitter(picture: Picture, rig: Rig) -> np.ndarray:
    """Read an image and stretch it over the rig's emitter pixels."""
    image = read_image(picture, "emitter")
    if (image < 0).any():
        raise InputError(f"{name_of(picture, 'emitter')}: has negative values, which no light has")
    return resize(image, rig.emitter.pixels)


def read_photo(picture: Picture, rig: Rig) -> np.ndarray:
    """Read a photo of the rig's wall. A larger one of the same proportions is averaged down."""
    name, image = name_of(picture, "photo"), read_image(picture, "photo")
    (rows, columns), (wall_rows, wall_columns) = image.shape[:2], rig.wall.pixels
    if rows < wall_rows or columns < wall_columns or abs(rows * wall_columns / (columns * wall_rows) - 1) > 0.02:
        raise InputError(
            f"{name}: has {rows} × {columns} pixels, but the rig's wall.pixels is {wall_rows} × {wall_columns}: "
            "give the photo's own rig with --rig"
        )
    if image.mean(dtype=np.float64) <= 0:
        raise InputError(f"{name}: is black")
    return resize(image, rig.wall.pixels)


def name_of(picture: Picture, otherwise: str) -> str:
    """What a message should call a picture."""
    return str(picture) if isinstance(picture, str | Path) else otherwise


def _load(path: Path) -> np.ndarray:
    if not path.is_file():
        raise InputError(f"{path}: {'is a folder' if path.is_dir() else 'no such file'}")
    try:
        if path.suffix.lower() == ".npy":
            array = np.lib.format.open_memmap(path, mode="r")
            _check_size(path, array.size // 3)
            return array
        with (
            warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning),
            Image.open(path) as file,
        ):
            _check_size(path, file.width * file.height)
            # Pillow would cut deeper files down to 8 bits without a word.
            if file.mode in ("I", "F") or ";16" in f"{file.mode}{[tile[3] for tile in getattr(file, 'tile', ())]}":
                raise InputError(f"{path}: has more than 8 bits a channel: save its linear values as .npy")
            return np.asarray(ImageOps.exif_transpose(file).convert("RGB"))
    except InputError:
        raise
    except (OSError, ValueError, EOFError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"{path}: cannot be read as a .npy array or a picture ({error})") from None


def _check_size(path: Path, pixels: int) -> None:
    if pixels > MAX_PIXELS:
        raise InputError(f"{path}: has {pixels / 1e6:.0f} megapixels, over the limit of {MAX_PIXELS // 10**6}")


def write_array(path: str | Path, array: np.ndarray) -> None:
    with atomic_path(path) as partial, partial.open("wb") as file:
        np.save(file, array)


def write_png(path: str | Path, image: np.ndarray) -> None:
    """Write linear light in 0..1 as an 8-bit sRGB picture."""
    with atomic_path(path) as partial:
        Image.fromarray(np.round(linear_to_srgb(image) * 255).astype(np.uint8)).save(partial, format="PNG")
