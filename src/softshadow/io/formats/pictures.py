"""PNG, JPEG and other picture files, turned upright. The content decides the format, and not the suffix."""

import io
import re
import warnings
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, ImageOps, UnidentifiedImageError

from softshadow.errors import InputError
from softshadow.io import colour
from softshadow.io.formats.exr import read_exr
from softshadow.io.formats.heif import read_heif
from softshadow.io.formats.stored import LOSSY_WHITE, MAX_PIXELS, Choose, Stored, as_picture, check_pixels, upright
from softshadow.io.formats.tiff import read_tiff

_FORMATS = "PNG", "JPEG", "TIFF", "BMP", "WEBP", "GIF"
_TIFF_MARKS = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
_EXR_MARK = b"v/1\x01"
_HEIF_MARK = re.compile(rb"(?s).{4}ftyp(?!avi[fs])(?:.{4})*?(?:hei[cxms]|hev[cx])")
# How the files start that people may take for pictures which we read.
_UNREAD = {
    "an AVIF picture": rb".{4}ftypavi[fs]",
    "a HEIF picture with another compression than HEVC": rb".{4}ftypm[is]f1",
    "a Canon RAW file without its suffix, .cr3": rb".{4}ftypcrx ",
    "a video": rb".{4}ftyp|\x1aE\xdf\xa3|RIFF.{4}AVI ",
    "a JPEG XL picture": rb"\xff\x0a|\0\0\0\x0cJXL ",
    "a JPEG 2000 picture": rb"\xffO\xffQ|\0\0\0\x0cjP  ",
    "a Photoshop document": rb"8BPS",
    "a GIMP document": rb"gimp xcf",
    "a PDF document": rb"%PDF",
    "an SVG drawing, or other markup": rb"(\xef\xbb\xbf)?\s*<[?!a-z]",
    "a Radiance HDR picture": rb"#\?R",
    "a Netpbm or PFM picture": rb"P[1-7Ff]\s",
    "a FITS image": rb"SIMPLE  =",
    "a Git LFS pointer": rb"version https://git-lfs",
}
_PNG_DEPTH, _PNG_COLOUR_TYPE = 24, 25  # places in the file
_PNG_PALETTE = 3
_SRGB_GAMMA = 0.45455  # what writers put in gAMA for sRGB
_UNCALIBRATED = 0xFFFF


def read_picture(path: Path, choose: Choose) -> Stored:
    with path.open("rb") as file:
        start = file.read(64)
    if start.startswith(_TIFF_MARKS) and (stored := read_tiff(path, choose)):
        return stored
    if start.startswith(_EXR_MARK):
        return read_exr(path, choose)
    if _HEIF_MARK.match(start):
        return read_heif(path)
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=_FORMATS) as picture:
            check_pixels(picture.height, picture.width)
            return _read_png(path, picture, start) if picture.format == "PNG" else _read_with_pillow(picture)
    except Image.DecompressionBombError:
        raise InputError(f"is over the limit of {MAX_PIXELS // 10**6} megapixels") from None
    except UnidentifiedImageError:
        raise InputError(_why_unread(path, start)) from None


def _why_unread(path: Path, start: bytes) -> str:
    kinds = [kind for kind, mark in _UNREAD.items() if re.match(mark, start, re.DOTALL)]
    if start.startswith(b"\xff\xd8"):
        with path.open("rb") as file:
            if re.search(rb"(?s)\xff[\xc1-\xc3]\0[\x0b\x11][\x09-\x10]", file.read(2**17)):
                kinds = ["a JPEG picture of more than 8 bits"]
    if kinds:
        return f"is {kinds[0]}, which is not read: save it as PNG, TIFF or EXR"
    return "cannot be read: it is cut short, or is not RAW, HEIC, JPEG, PNG, TIFF, WebP, EXR, .npy, .npz, .mat or .pt"


def _read_with_pillow(picture: Image.Image) -> Stored:
    if picture.mode.startswith(("I", "F", "LAB")):
        raise InputError("is a kind of TIFF that is not read: save it as RGB or grey, with black at zero")
    profile = picture.info.get("icc_profile")
    space = colour.from_profile(profile) if profile else _exif_space(picture.getexif())
    white = LOSSY_WHITE if picture.format in ("JPEG", "MPO") else None
    if profile and picture.mode == "CMYK" and profile[16:20] == b"CMYK":
        from PIL import ImageCms

        srgb = ImageCms.createProfile("sRGB")
        picture = ImageCms.profileToProfile(picture, io.BytesIO(profile), srgb, outputMode="RGB") or picture
    return as_picture(_pixels(picture), space, white)


def _pixels(picture: Image.Image) -> np.ndarray:
    ImageOps.exif_transpose(picture, in_place=True)
    mode = "RGBA" if picture.has_transparency_data else "RGB"
    return np.asarray(picture if picture.mode == mode else picture.convert(mode))


def _exif_space(exif: Image.Exif) -> colour.ColourSpace | None:
    """A camera that is set to Adobe RGB embeds no profile, and says so as the DCF standard lays down."""
    tags = exif.get_ifd(ExifTags.IFD.Exif)
    if tags.get(ExifTags.Base.ColorSpace) != _UNCALIBRATED or ExifTags.IFD.Interop not in tags:
        return None
    return colour.ADOBE_RGB if exif.get_ifd(ExifTags.IFD.Interop).get(ExifTags.Interop.InteropIndex) == "R03" else None


def _read_png(path: Path, picture: Image.Image, start: bytes) -> Stored:
    depth = start[_PNG_DEPTH]
    # Pillow cuts 16 bits down to 8 without a word, and misses the transparent grey of fewer than 8.
    if depth == 16 or (depth < 8 and start[_PNG_COLOUR_TYPE] != _PNG_PALETTE):
        from imagecodecs import png_decode

        values = upright(np.atleast_3d(png_decode(path.read_bytes())), picture.getexif().get(ExifTags.Base.Orientation))
    else:
        values = _pixels(picture)

    # The standard's order: cICP, iCCP, sRGB, then gAMA and cHRM.
    if points := _png_chunk(path, b"cICP"):
        return as_picture(values, colour.from_code_points(points[0], points[1], bool(points[3])), is_stated=True)
    if (profile := picture.info.get("icc_profile")) and (space := colour.from_profile(profile)):
        return as_picture(values, space)
    if "srgb" in picture.info:
        return as_picture(values, colour.SRGB)
    if not (gamma := picture.info.get("gamma")):
        return as_picture(values, None)
    curve = colour.srgb_to_linear if abs(gamma - _SRGB_GAMMA) < 0.006 else colour.power_law(1 / gamma)
    stated = picture.info.get("chromaticity", ())  # white comes first
    matrix = colour.primaries_matrix((*stated[2:], *stated[:2])) if len(stated) == 8 and stated[1] else None
    return as_picture(values, colour.ColourSpace(curve, matrix))


def _png_chunk(path: Path, kind: bytes) -> bytes:
    """The content of a chunk that comes before the pixels, or none."""
    with path.open("rb") as file:
        file.seek(8)
        while (header := file.read(8))[4:] not in (kind, b"IDAT", b""):
            file.seek(int.from_bytes(header[:4]) + 4, io.SEEK_CUR)
        return file.read(int.from_bytes(header[:4])) if header[4:] == kind else b""
