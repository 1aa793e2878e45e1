"""HEIC photos, as phones take them."""

from pathlib import Path

import numpy as np

from softshadow.io import colour
from softshadow.io.formats.stored import LOSSY_WHITE, Stored, as_picture, check_pixels, to_16_bits, unpremultiplied


def read_heif(path: Path) -> Stored:
    """The primary image, without its depth map or HDR gain map.

    libheif applies the file's crop, turn and mirror. Its EXIF orientation only repeats them, so must be left alone.
    """
    from pillow_heif import open_heif

    with path.open("rb") as file:
        image = open_heif(file, convert_hdr_to_8bit=False, hdr_to_16bit=False)
        check_pixels(*image.size[::-1])
        values, white = np.atleast_3d(np.asarray(image)), LOSSY_WHITE
    if values.itemsize == 2:
        values, white = to_16_bits(values, image.info["bit_depth"]), 257 * LOSSY_WHITE
    if image.premultiplied_alpha:
        values = unpremultiplied(values)
    if (profile := image.info.get("icc_profile")) and (space := colour.from_profile(profile)):
        return as_picture(values, space, white)
    if coded := image.info.get("nclx_profile"):
        space = colour.from_code_points(coded["color_primaries"], coded["transfer_characteristics"])
        return as_picture(values, space, white, is_stated=True)
    return as_picture(values, colour.SRGB, white)
