"""TIFF files, grey or RGB, of 8 bits or more."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from softshadow.errors import InputError
from softshadow.io import colour
from softshadow.io.formats.stored import (
    Choose,
    Stored,
    as_frames,
    as_picture,
    check_bytes,
    check_entries,
    check_pixels,
    to_16_bits,
    unpremultiplied,
    upright,
)

_PREMULTIPLIED, _STRAIGHT = 1, 2  # kinds of extra sample


def read_tiff(path: Path, choose: Choose) -> Stored | None:
    """None for palettes, inks and the like, which Pillow converts."""
    import tifffile

    with tifffile.TiffFile(path) as file:
        for number, _ in enumerate(file.pages, start=1):
            check_entries(number)
        if file.pages.first.is_dng:  # its first picture is only a preview
            raise InputError("is a RAW file under another suffix: name it .dng")
        images = {str(number): series for number, series in enumerate(file.series)}
        series = images[choose({name: _colour_shape(series) for name, series in images.items()})]
        page = series.keyframe
        check_pixels(page.imagelength, page.imagewidth)
        check_bytes(max(math.prod(series.shape), math.prod(page.chunks)) * series.dtype.itemsize)
        if not all(one is not None and is_whole(one) for one in series.pages):
            raise InputError("is cut short")
        if page.photometric not in (tifffile.PHOTOMETRIC.MINISBLACK, tifffile.PHOTOMETRIC.RGB):
            return None
        if page.bitspersample < 8:
            return None
        if page.compression not in tifffile.TIFF.DECOMPRESSORS:
            method = getattr(page.compression, "name", page.compression)
            raise InputError(f"is a TIFF file with compression {method}, which is not read: save it with LZW or none")
        values = series.asarray(maxworkers=1)
        if values.dtype == np.uint16:
            values = to_16_bits(values, page.bitspersample)
        is_picture = values.dtype in (np.uint8, np.uint16)
        space = colour.from_profile(page.iccprofile) if is_picture and page.iccprofile else None
        if "S" in series.axes:
            values = np.moveaxis(values, series.axes.index("S"), -1)
            is_linear = space is None and values.dtype != np.uint8
            values = _colour_and_alpha(values.reshape(-1, *values.shape[-3:]), page, is_linear)
        else:
            values = as_frames(values)
        values = upright(values, page.tags.valueof("Orientation"))
        return as_picture(values, space) if is_picture else Stored(values)


def is_whole(page: Any) -> bool:
    """Whether all of a page's strips or tiles lie within its file."""
    return max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) <= page.parent.filehandle.size


def _colour_shape(series: Any) -> tuple[int, ...]:
    """A series' shape without its extra samples."""
    sides = zip(series.axes, series.shape, strict=True)
    return tuple((1 if side < 3 else 3) if axis == "S" else side for axis, side in sides)


def _colour_and_alpha(samples: np.ndarray, page: Any, is_linear: bool) -> np.ndarray:
    """Extra samples other than alpha, such as a saved selection, are no transparency."""
    count = 1 if page.samplesperpixel < 3 else 3
    kinds = dict(zip(page.extrasamples[::-1], range(-1, -samples.shape[-1], -1), strict=False))
    if _STRAIGHT in kinds:
        return samples[..., [0, count // 2, count - 1, kinds[_STRAIGHT]]]
    if _PREMULTIPLIED in kinds and not is_linear:  # linear light that is premultiplied is on black already
        return unpremultiplied(samples[..., [0, count // 2, count - 1, kinds[_PREMULTIPLIED]]])
    return samples[..., :count]
