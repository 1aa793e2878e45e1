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
_WHITE_SHARE = 0.98  # many sensors fill up a little under their stated level
_WHITE_SHARE_IF_REACHED = 0.99
_ORIENTATIONS = 1, 2, 4, 3, 5, 8, 6, 7  # EXIF's, by LibRaw's `flip`
_SENSOR_DATA = 32803, 34892  # photometric interpretations: a colour filter array, and linear raw
_COMPRESSIONS = {8: "deflate", 9: "VC-5", 34892: "lossy JPEG", 52546: "JPEG XL"}
_ACTIVE_AREA, _CROP_ORIGIN, _CROP_SIZE, _USER_CROP = 50829, 50719, 50720, 51125  # DNG's tags


@dataclass(frozen=True)
class _Dng:
    """What LibRaw does not tell of a whole DNG file."""

    compression: int
    frame: np.ndarray  # (2, 2): its first row and column on the sensor, and those after its last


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
        share = _WHITE_SHARE_IF_REACHED if raw.raw_image_visible.max() >= white else _WHITE_SHARE
        _mirror_into_rim(raw, frame := _frame(sizes, dng))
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
    stretch = np.divide(values.shape[:2], (sizes.height, sizes.width))  # for pixels that are not square
    (top, left), (bottom, right) = np.round(frame * stretch).astype(int)
    values = upright(values[top:bottom, left:right], _ORIENTATIONS[sizes.flip])
    is_colour = values.shape[-1] >= 3
    gain = balance / balance[1] if balance.min() > 0 and is_colour else 1
    black, span = black[: 3 if is_colour else 1], _FULL - black.min()
    return Stored(values[..., :3], gain=gain / span, black=black, white=round(_FULL - (1 - share) * span))


def _black_levels(raw: Any) -> np.ndarray:
    """Of red, green and blue. A Bayer sensor's two greens are mixed evenly."""
    red, green, blue, other_green = raw.black_level_per_channel
    has_two = raw.raw_pattern is not None and raw.raw_pattern.max() == 3
    return np.array([red, (green + other_green) / 2 if has_two else green, blue], np.float32)


def _frame(sizes: Any, dng: _Dng | None) -> np.ndarray:
    """The first row and column of the camera's own picture, and those after its last, in LibRaw's active area."""
    active, origin = (sizes.height, sizes.width), np.array([sizes.crop_top_margin, sizes.crop_left_margin])
    # LibRaw rounds a DNG file's crop to whole Bayer cells.
    stated = dng.frame if dng else np.stack([origin, np.add(origin, (sizes.crop_height, sizes.crop_width))])
    frame = np.round(stated - (sizes.top_margin, sizes.left_margin)).clip(0, active).astype(int)
    return frame if (frame[1] > frame[0]).all() else np.array([(0, 0), active])


def _mirror_into_rim(raw: Any, frame: np.ndarray) -> None:
    """Demosaicing would mix what lies just outside the frame of a Bayer sensor into its edge."""
    if raw.raw_pattern is not None and raw.raw_pattern.shape == (2, 2) and np.ptp(frame, axis=0).min() > 1:
        for lines, (first, end) in zip((raw.raw_image_visible, raw.raw_image_visible.T), frame.T, strict=True):
            if first > 0:
                lines[first - 1] = lines[first + 1]
            if end < len(lines):
                lines[end] = lines[end - 2]


def _whole_dng(path: Path) -> _Dng | None:
    import tifffile

    if path.suffix.lower() != ".dng":
        return None
    with suppress(Exception), tifffile.TiffFile(path) as file:  # LibRaw has the last word on a damaged file
        first = file.pages.first
        check_entries(len(first.subifds or ()))
        page = next(page for page in (first, *(first.pages or ())) if page.photometric in _SENSOR_DATA)
        if is_whole(page):
            return _Dng(page.compression, _dng_frame(page))
    return None


def _dng_frame(page: Any) -> np.ndarray:
    """The user's crop, within the default crop, within the active area."""

    def numbers(code: int, default: Any) -> np.ndarray:
        values = np.array(page.tags.valueof(code, default), float)
        return values if len(values) == len(default) else values[::2] / values[1::2].clip(1)  # they may be rationals

    low, high = numbers(_ACTIVE_AREA, (0, 0, page.imagelength, page.imagewidth)).reshape(2, 2)
    origin, size = numbers(_CROP_ORIGIN, (0, 0))[::-1], numbers(_CROP_SIZE, (high - low)[::-1])[::-1]
    return low + origin + size * numbers(_USER_CROP, (0, 0, 1, 1)).reshape(2, 2)
