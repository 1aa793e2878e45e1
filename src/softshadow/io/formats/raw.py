"""Camera RAW files, developed as linear light in the camera's own colours, in the frame that a viewer shows."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from softshadow.errors import InputError
from softshadow.io.formats.stored import Choose, Stored, check_entries, check_pixels, upright
from softshadow.io.formats.tiff import is_whole

SUFFIXES = (
    *(".3fr", ".arw", ".cr2", ".cr3", ".crw", ".dng", ".erf", ".iiq", ".kdc", ".mrw", ".nef", ".nrw"),
    *(".orf", ".pef", ".raf", ".raw", ".rw2", ".rwl", ".sr2", ".srf", ".srw"),
)
_FULL = 65_535
_WHITE_SHARE = 0.98  # sensors fill up a little under their stated level
_ORIENTATIONS = 1, 2, 4, 3, 5, 8, 6, 7  # EXIF's, by LibRaw's `flip`
_SENSOR_DATA = 32803, 34892  # photometric interpretations: a colour filter array, and linear raw
_COMPRESSIONS = {8: "deflate", 9: "VC-5", 34892: "lossy JPEG", 52546: "JPEG XL"}
_DEFAULT_USER_CROP = 51125


@dataclass(frozen=True)
class _Dng:
    """What LibRaw does not tell of a whole DNG file."""

    compression: int
    user_crop: np.ndarray  # (2, 2): top and left, then bottom and right, as shares of the default crop


def read_raw(path: Path, _: Choose) -> Stored:
    import rawpy

    dng = _whole_dng(path)
    with path.open("rb") as file, rawpy.RawPy() as raw:
        try:
            raw.open_buffer(file)
            check_pixels(raw.sizes.raw_height, raw.sizes.raw_width)
            raw.unpack()
        except rawpy.LibRawError as error:
            if dng and dng.compression in _COMPRESSIONS:
                raise InputError(
                    f"is a DNG file with {_COMPRESSIONS[dng.compression]} compression, which is not read: have the "
                    "camera or a converter save it uncompressed, or as lossless JPEG"
                ) from None
            if isinstance(error, rawpy.LibRawFileUnsupportedError):
                raise InputError(
                    "is cut short, or is a kind of RAW file that LibRaw does not know: convert it to DNG"
                ) from None
            raise
        sizes, balance = raw.sizes, np.array(raw.camera_whitebalance[:3], np.float32)
        white = min(raw.camera_white_level_per_channel or [0]) or raw.white_level
        black = _FULL / white * _black_levels(raw)
        # LibRaw would clip the noise at the black level, and so brighten a dim photo and its dark frame unequally.
        # That level comes off later, in floats. So does the white balance, so that all channels clip at one level.
        values = raw.postprocess(
            demosaic_algorithm=rawpy.DemosaicAlgorithm.LINEAR,
            output_color=rawpy.ColorSpace.raw,
            output_bps=16,
            gamma=(1, 1),
            no_auto_bright=True,
            adjust_maximum_thr=0,
            user_wb=[1, 1, 1, 1],
            user_black=0,
            user_cblack=[0, 0, 0, 0],
            user_sat=white,
            user_flip=0,
        )
    values = upright(_cropped(values, sizes, dng), _ORIENTATIONS[sizes.flip])
    is_colour = values.shape[-1] >= 3
    gain = balance / balance[1] if balance.min() > 0 and is_colour else 1
    black, span = black[: 3 if is_colour else 1], _FULL - black.min()
    return Stored(values[..., :3], gain=gain / span, black=black, white=round(_FULL - (1 - _WHITE_SHARE) * span))


def _black_levels(raw: Any) -> np.ndarray:
    """Of red, green and blue. A Bayer sensor's two greens are mixed evenly."""
    red, green, blue, other_green = raw.black_level_per_channel
    has_two = raw.raw_pattern is not None and raw.raw_pattern.max() == 3
    return np.array([red, (green + other_green) / 2 if has_two else green, blue], np.float32)


def _cropped(values: np.ndarray, sizes: Any, dng: _Dng | None) -> np.ndarray:
    """LibRaw gives the active area, of which the camera's own picture leaves a rim out."""
    active = np.array([sizes.height, sizes.width])
    origin = np.array([sizes.crop_top_margin - sizes.top_margin, sizes.crop_left_margin - sizes.left_margin])
    sides = np.array([sizes.crop_height, sizes.crop_width])
    if not (sides.all() and (origin + sides <= active + 1).all()):  # LibRaw may have moved the area by a pixel
        origin, sides = 0 * active, active
    shares = dng.user_crop if dng else np.array([[0], [1]])
    stretch = np.divide(values.shape[:2], active)  # for pixels that are not square
    low, high = np.round((origin + shares * sides) * stretch).clip(0).astype(int)
    return values[low[0] : high[0], low[1] : high[1]]


def _whole_dng(path: Path) -> _Dng | None:
    import tifffile

    if path.suffix.lower() != ".dng":
        return None
    with suppress(Exception), tifffile.TiffFile(path) as file:  # LibRaw has the last word on a damaged file
        first = file.pages.first
        check_entries(len(first.subifds or ()))
        page = next(page for page in (first, *(first.pages or ())) if page.photometric in _SENSOR_DATA)
        fractions = np.reshape(page.tags.valueof(_DEFAULT_USER_CROP, (0, 1, 0, 1, 1, 1, 1, 1)), (2, 2, 2))
        if is_whole(page):
            return _Dng(page.compression, (fractions[..., 0] / fractions[..., 1].clip(1)).clip(0, 1))
    return None
