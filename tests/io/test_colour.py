"""Colour spaces and transparency. The matrices and curves that make the files are the standards' published ones."""

import imagecodecs
import numpy as np
import OpenEXR
import pillow_heif
import pytest
import tifffile
from PIL import Image, PngImagePlugin

from softshadow import InputError
from softshadow.io.exposures import PhotoReader
from softshadow.io.photos import linear_to_srgb, read_emitter, read_image
from softshadow.rig import DEFAULT_RIG

DOWN, ACROSS = np.indices((32, 32))[..., None] / 32
LIGHT = 0.05 + DOWN * (0.6, 0.05, 0.3) + ACROSS * (0.05, 0.6, 0.3)
RIG = DEFAULT_RIG.replace(emitter={"pixels": (32, 32)}, wall={"pixels": (32, 32)})
# Each space's primaries, and LIGHT in them.
SRGB = 0.64, 0.33, 0.30, 0.60, 0.15, 0.06
P3 = 0.68, 0.32, 0.265, 0.69, 0.15, 0.06
IN_P3 = LIGHT @ [[0.8225, 0.0332, 0.0171], [0.1775, 0.9668, 0.0724], [0, 0, 0.9105]]
BT2020 = 0.708, 0.292, 0.170, 0.797, 0.131, 0.046
IN_BT2020 = LIGHT @ [[0.6274, 0.0691, 0.0164], [0.3293, 0.9195, 0.0880], [0.0433, 0.0114, 0.8956]]
IN_ADOBE = LIGHT @ [[0.7152, 0, 0], [0.2848, 1, 0.0412], [0, 0, 0.9588]]
D65 = 0.3127, 0.3290


def profile(primaries, gamma):
    with_luminance = np.column_stack([np.reshape(primaries, (3, 2)), np.ones(3)]).ravel().tolist()
    return imagecodecs.cms_profile("rgb", whitepoint=(*D65, 1), primaries=with_luminance, gamma=gamma)


def bits(encoded, count=8):
    return np.round(encoded * (2**count - 1)).astype(f"uint{count}")


def picture(path, encoded, **options):
    Image.fromarray(bits(encoded)).save(path, quality=100, keep_rgb=True, lossless=True, **options)


def png(path, encoded, **chunks):
    info = PngImagePlugin.PngInfo()
    for kind, content in chunks.items():
        info.add(kind.encode(), bytes(content))
    picture(path, encoded, pnginfo=info)


def heic(path, encoded, **options):
    pillow_heif.from_bytes("RGB;16", (32, 32), bits(encoded, 16).tobytes()).save(
        path, quality=-1, chroma=444, **options
    )


def adobe_by_exif(path):
    exif = Image.Exif()
    exif[0x8769] = {0xA001: 0xFFFF, 0xA005: {1: "R03"}}
    picture(path, IN_ADOBE ** (256 / 563), exif=exif)


def exr(path, values, **header):
    with OpenEXR.File(header, {"RGBA"[: values.shape[2]]: np.ascontiguousarray(values, np.float32)}) as file:
        file.write(str(path))


def hlg(light):
    scene = 0.26496 * light
    return np.where(scene < 1 / 12, (3 * scene) ** 0.5, 0.178833 * np.log(np.abs(12 * scene - 0.284669)) + 0.559911)


def pq(light):
    power = (light * 203 / 10_000) ** 0.1593017578125
    return ((0.8359375 + 18.8515625 * power) / (1 + 18.6875 * power)) ** 78.84375


def fixed(*numbers):
    return np.round(1e5 * np.array(numbers)).astype(">u4").tobytes()


FILES = {
    "gamma 1.8.jpg": lambda path: picture(path, LIGHT ** (1 / 1.8), icc_profile=profile(SRGB, 1.8)),
    "P3.jpg": lambda path: picture(path, IN_P3 ** (1 / 2.2), icc_profile=profile(P3, 2.2)),
    "P3.png": lambda path: picture(path, IN_P3 ** (1 / 2.2), icc_profile=profile(P3, 2.2)),
    "P3.webp": lambda path: picture(path, IN_P3 ** (1 / 2.2), icc_profile=profile(P3, 2.2)),
    "P3.heic": lambda path: heic(path, IN_P3 ** (1 / 2.2), icc_profile=profile(P3, 2.2)),
    "BT.2020.tif": lambda path: tifffile.imwrite(path, bits(IN_BT2020**0.5, 16), iccprofile=profile(BT2020, 2)),
    "linear.tif": lambda path: tifffile.imwrite(path, bits(LIGHT), iccprofile=profile(SRGB, 1)),
    "Adobe.jpg": adobe_by_exif,
    "gAMA.png": lambda path: png(path, IN_P3 ** (1 / 1.8), gAMA=fixed(1 / 1.8), cHRM=fixed(*D65, *P3)),
    "cICP.png": lambda path: png(path, linear_to_srgb(IN_P3), cICP=(12, 13, 0, 1), gAMA=fixed(1)),
    "coded P3.heic": lambda path: heic(path, linear_to_srgb(IN_P3), color_primaries=12, transfer_characteristics=13),
    "HLG.heic": lambda path: heic(path, hlg(IN_BT2020), color_primaries=9, transfer_characteristics=18),
    "PQ.heic": lambda path: heic(path, pq(IN_BT2020), color_primaries=9, transfer_characteristics=16),
    "BT.2020.exr": lambda path: exr(path, IN_BT2020, chromaticities=(*BT2020, *D65)),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_is_decoded_as_it_says(name, tmp_path):
    FILES[name](path := tmp_path / name)
    photo = PhotoReader(RIG)(path)
    assert np.linalg.norm(photo.light - LIGHT) < 0.01 * np.linalg.norm(LIGHT) and not photo.notes
    assert read_emitter(path, RIG) == pytest.approx(photo.light, abs=1e-6)


def test_a_grey_profile(tmp_path):
    grey = imagecodecs.cms_profile("gray", whitepoint=(0.3457, 0.3585, 1), gamma=1.8)
    tifffile.imwrite(tmp_path / "a.tif", bits(LIGHT[..., 0] ** (1 / 1.8), 16), iccprofile=grey)
    picture(tmp_path / "a.png", LIGHT[..., 0] ** (1 / 1.8), icc_profile=grey)
    for path in tmp_path.iterdir():
        assert read_image(path) == pytest.approx(LIGHT[..., [0, 0, 0]], abs=4e-3)


def test_an_unknown_curve_is_refused_unless_it_is_overruled(tmp_path):
    png(tmp_path / "log.png", LIGHT, cICP=(1, 9, 0, 1))
    with pytest.raises(InputError, match=r"log\.png: names a colour space that is not known.*--encoding"):
        PhotoReader(RIG)(tmp_path / "log.png")
    assert PhotoReader(RIG, encoding="linear")(tmp_path / "log.png").light == pytest.approx(255 * LIGHT, abs=0.51)


def test_a_blown_10_bit_photo_is_clipped(tmp_path):
    heic(tmp_path / "a.heic", np.where(ACROSS < 0.25, 1, linear_to_srgb(LIGHT)))
    assert np.array_equal(PhotoReader(RIG)(tmp_path / "a.heic").clipped, ACROSS[..., 0] < 0.25)


def keyed(path, rgba):
    indexed = Image.fromarray(bits(rgba[..., :3])).convert("P")
    indexed.save(path, transparency=indexed.getpixel((31, 31)))


def premultiplied(rgba):
    return np.dstack([rgba[..., :3] * rgba[..., 3:], rgba[..., 3]])


TRANSPARENT = {
    "8.png": picture,
    "16.png": lambda path, rgba: path.write_bytes(imagecodecs.png_encode(bits(rgba, 16))),
    "8.webp": lambda path, rgba: picture(path, rgba, exact=True),
    "straight.tif": lambda path, rgba: tifffile.imwrite(path, bits(rgba), extrasamples=["unassalpha"]),
    "premultiplied.tif": lambda path, rgba: tifffile.imwrite(
        path, bits(premultiplied(rgba)), extrasamples=["assocalpha"]
    ),
    "a.exr": lambda path, rgba: exr(path, premultiplied(rgba)),
    "a.npy": np.save,
    "palette.png": keyed,
    "palette.gif": keyed,
    "key.png": lambda path, rgba: picture(path, rgba[..., :3], transparency=(0, 255, 0)),
}


@pytest.mark.parametrize("name", TRANSPARENT)
def test_an_emitter_lies_on_black(name, tmp_path):
    opacity = 1 if name.startswith(("palette", "key")) else 0.4
    is_square = (DOWN < 0.5) & (ACROSS < 0.5)
    TRANSPARENT[name](tmp_path / name, np.where(is_square, (1.0, 0, 0, opacity), (0, 1, 0, 0)))
    assert read_emitter(tmp_path / name, RIG) == pytest.approx(is_square * (opacity, 0, 0), abs=1e-6)
