"""PNG, JPEG, TIFF, EXR and other picture files, turned upright."""

import io
import math
import warnings
from pathlib import Path
from typing import Any, Literal

import numpy as np
from PIL import ExifTags, Image, ImageOps, UnidentifiedImageError

from softshadow.errors import InputError
from softshadow.io.formats.stored import (
    MAX_PIXELS,
    Choose,
    Shape,
    Stored,
    as_frames,
    check_bytes,
    check_entries,
    check_pixels,
)

_FORMATS = "PNG", "JPEG", "TIFF", "BMP", "WEBP", "GIF"
_TIFF_MARKS = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
_JPEG_WHITE = 253  # compression scatters clipped values a little
_GREYS = 32, 128, 200
_GREYS_AS_SRGB: dict[Literal["srgb", "linear"], tuple[int, ...]] = {"srgb": _GREYS, "linear": (99, 188, 229)}


def read_picture(path: Path, choose: Choose) -> Stored:
    """The content decides the format, and not the suffix."""
    with path.open("rb") as file:
        start = file.read(25)
    if start.startswith(_TIFF_MARKS) and (stored := _read_tiff(path, choose)):
        return stored
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=_FORMATS) as picture:
            check_pixels(picture.height, picture.width)
            if picture.format == "PNG" and start[24] == 16:  # Pillow would cut it down to 8 bits without a word
                return _read_deep_png(path, picture)
            if picture.mode.startswith(("I", "F")):
                raise InputError("is a kind of TIFF that is not read: save it as RGB or grey, with black at zero")
            white = _JPEG_WHITE if picture.format in ("JPEG", "MPO") else None
            return Stored(np.asarray(ImageOps.exif_transpose(picture).convert("RGB")), white=white)
    except Image.DecompressionBombError:
        raise InputError(f"is over the limit of {MAX_PIXELS // 10**6} megapixels") from None
    except UnidentifiedImageError:
        raise InputError(
            "cannot be read: it is cut short, or is not RAW, PNG, TIFF, EXR, JPEG, .npy, .npz, .mat or .pt"
        ) from None


def _read_deep_png(path: Path, picture: Image.Image) -> Stored:
    from imagecodecs import png_decode

    values = np.atleast_3d(png_decode(path.read_bytes()))
    values = _upright(values[None, ..., : 1 if values.shape[2] < 3 else 3], picture.getexif())
    gamma = 0.45 if "srgb" in picture.info else picture.info.get("gamma")
    encoding: Any = _encoding(picture.info.get("icc_profile"))
    if gamma and encoding == "unstated":
        encoding = "linear" if abs(gamma - 1) < 0.01 else "srgb" if abs(gamma - 0.45) < 0.01 else "other"
    return Stored(values, encoding, 1 / 65_535)


def _read_tiff(path: Path, choose: Choose) -> Stored | None:
    """None for palettes, inks and the like, which Pillow converts."""
    import tifffile

    with tifffile.TiffFile(path) as file:
        for number, _ in enumerate(file.pages, start=1):
            check_entries(number)
        images = {str(number): series for number, series in enumerate(file.series)}
        series = images[choose({name: series.shape for name, series in images.items()})]
        page = series.keyframe
        check_pixels(page.imagelength, page.imagewidth)
        check_bytes(max(math.prod(series.shape), math.prod(page.chunks)) * series.dtype.itemsize)
        if page.photometric not in (tifffile.PHOTOMETRIC.MINISBLACK, tifffile.PHOTOMETRIC.RGB):
            return None
        if page.bitspersample < 8:
            return None
        for one in series.pages:
            if (
                one is None
                or max(map(sum, zip(one.dataoffsets, one.databytecounts, strict=True))) > file.filehandle.size
            ):
                raise InputError("is cut short")
        values, tags = series.asarray(maxworkers=1), {tag.code: tag.value for tag in page.tags}
        if "S" in series.axes:
            values = np.moveaxis(values, series.axes.index("S"), -1)[..., : 1 if page.samplesperpixel < 3 else 3]
            values = values.reshape(-1, *values.shape[-3:])
        values = _upright(values, tags)
        if values.dtype != np.uint16:
            return Stored(values)
        return Stored(values, _encoding(page.iccprofile), 1 / 65_535)


def _upright(values: np.ndarray, tags: Any) -> np.ndarray:
    """Undo an EXIF orientation, from 1 to 8."""
    turn = tags.get(ExifTags.Base.Orientation, 1)
    if turn == 1:
        return values
    frames = as_frames(values)
    frames = frames.swapaxes(1, 2) if turn in (5, 6, 7, 8) else frames
    return frames[:, :: -1 if turn in (3, 4, 7, 8) else 1, :: -1 if turn in (2, 3, 6, 7) else 1]


def _encoding(profile: bytes | None) -> Literal["srgb", "linear", "unstated", "other"]:
    """An ICC profile's tone curve, known by what it makes of a few greys."""
    if not profile:
        return "unstated"
    from PIL import ImageCms

    greys = Image.frombytes("L", (len(_GREYS), 1), bytes(_GREYS)).convert("L" if profile[16:20] == b"GRAY" else "RGB")
    try:
        shown = ImageCms.profileToProfile(greys, io.BytesIO(profile), ImageCms.createProfile("sRGB"), outputMode="RGB")
    except ImageCms.PyCMSError:
        return "other"
    greens = np.asarray(shown, int)[0, :, 1]
    return next((name for name, known in _GREYS_AS_SRGB.items() if abs(greens - known).max() <= 2), "other")


def read_exr(path: Path, choose: Choose) -> Stored:
    """Each layer with R, G and B, or with one channel alone, is an array that can be chosen."""
    import OpenEXR

    layers: dict[str, tuple[int, list[str]]] = {}
    shapes: dict[str, Shape] = {}
    total = 0
    with path.open("rb") as file:
        parts = OpenEXR.File(file, header_only=True).parts
        for index, part in enumerate(parts):
            low, high = part.header["dataWindow"]
            columns, rows = (int(end) - int(start) + 1 for start, end in zip(low, high, strict=True))
            names = [channel.name for channel in part.header["channels"]]
            check_pixels(rows, columns)
            check_bytes(total := total + 4 * rows * columns * len(names))
            check_entries(len(names))
            for prefix in dict.fromkeys(name[: name.rfind(".") + 1] for name in names):
                own = [name for name in names if name.rpartition(".")[0] == prefix[:-1] and name != f"{prefix}A"]
                colours = [prefix + colour for colour in "RGB"]
                if (channels := colours if set(colours) <= set(own) else own if len(own) == 1 else []) != []:
                    name = ".".join(filter(None, [part.name() if len(parts) > 1 else "", prefix[:-1]])) or "RGB"
                    layers[name], shapes[name] = (index, channels), (rows, columns, len(channels))
        index, channels = layers[choose(shapes)]
        file.seek(0)
        parts = OpenEXR.File(file, separate_channels=True).parts
        if index >= len(parts):
            raise InputError("cannot be read: it is damaged or cut short")
        return Stored(np.stack([parts[index].channels[name].pixels for name in channels], axis=-1))
