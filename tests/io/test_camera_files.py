"""The frames and levels of RAW and EXR files, and whole files of kinds that are not read."""

import imagecodecs
import numpy as np
import OpenEXR
import pytest
import tifffile

from softshadow import InputError
from softshadow.io.exposures import PhotoReader
from softshadow.io.photos import read_image
from softshadow.rig import DEFAULT_RIG

RIG = DEFAULT_RIG.replace(wall={"pixels": (32, 32)})
BLACK, WHITE = 512, 14_888
TAGS = {
    "turn": (274, "H"),
    "pattern_size": (33421, "H"),
    "pattern": (33422, "B"),
    "version": (50706, "B"),
    "black_size": (50713, "H"),
    "black": (50714, "H"),
    "white": (50717, "H"),
    "crop_origin": (50719, "H"),
    "crop_size": (50720, "H"),
    "active": (50829, "H"),
    "user_crop": (51125, "2I"),
}


def dng(path, counts, compression=None, **tags):
    """A Bayer sensor's counts, or those of three channels, as phones save them."""
    bayer = {"pattern_size": (2, 2), "pattern": (0, 1, 1, 2)} if counts.ndim == 2 else {}
    tags = {"version": (1, 4, 0, 0), "black": [BLACK], "white": [WHITE]} | bayer | tags
    extra = [(*TAGS[name], len(value) // (2 if name == "user_crop" else 1), value) for name, value in tags.items()]
    layout = {"photometric": "cfa"} if bayer else {"photometric": "linear_raw", "planarconfig": "contig"}
    tifffile.imwrite(path, np.round(counts).astype(np.uint16), extratags=extra, compression=compression, **layout)
    return path


@pytest.mark.parametrize(
    ("tags", "top", "left"),
    [
        ({"crop_origin": (12, 8), "crop_size": (64, 48)}, 8, 12),
        ({"crop_origin": (5, 3), "crop_size": (64, 48)}, 3, 5),
        ({"crop_origin": (6, 2), "crop_size": (64, 48), "active": (4, 8, 60, 88)}, 6, 14),
        ({"active": (4, 8, 52, 72)}, 4, 8),
        ({"user_crop": (1, 4, 1, 6, 1, 1, 5, 6)}, 16, 16),
        ({"crop_origin": (12, 2), "crop_size": (64, 48), "turn": [6]}, 2, 12),
    ],
)
@pytest.mark.parametrize("channels", [(), (3,)])
def test_a_dng_file_gives_the_frame_that_a_viewer_shows(tags, top, left, channels, tmp_path):
    light = np.full((64, 96, *channels), 0.1)
    light[top : top + 48, left : left + 64] = 0.5
    white = {"white": [WHITE] * 3, "black": [BLACK] * 3} if channels else {}
    image = read_image(dng(tmp_path / "a.dng", BLACK + light * (WHITE - BLACK), **tags, **white))
    assert image == pytest.approx(np.full((64, 48, 3) if "turn" in tags else (48, 64, 3), 0.5), abs=1e-3)


@pytest.mark.parametrize(("black", "white", "full"), [(0, 4095, 4095), (512, 14_888, 14_888), (2048, 16_383, 16_200)])
def test_a_blown_raw_file_is_clipped_whatever_its_levels(black, white, full, tmp_path):
    counts = np.where(np.arange(64) < 40, black + 0.95 * (white - black), np.full((64, 1), full))
    photo = PhotoReader(RIG)(dng(tmp_path / "a.dng", counts, black=[black], white=[white]))
    assert photo.clipped[:, 20:].all() and not photo.clipped[:, :20].any()
    assert photo.light[:, :19] == pytest.approx(0.95, abs=1e-3)


def test_noise_under_the_black_level_is_kept_until_the_dark_frame_is_subtracted(tmp_path):
    rng = np.random.default_rng(0)
    dim, dark = (dng(tmp_path / f"{n}.dng", rng.normal(BLACK + n, 20, (128, 128))) for n in (15, 0))
    assert PhotoReader(RIG, dark=dark)(dim).light.mean() * (WHITE - BLACK) == pytest.approx(15, abs=0.5)


def test_each_channel_has_its_own_black_level(tmp_path):
    blacks = np.array([[500, 520], [530, 600]])
    path = dng(tmp_path / "a.dng", np.tile(blacks + 100, (32, 32)), black_size=(2, 2), black=blacks.ravel().tolist())
    assert read_image(path).mean(axis=(0, 1)) * (WHITE - 500) == pytest.approx([100] * 3, abs=1)


def exr(path, channels, **header):
    with OpenEXR.File(header, channels) as file:
        file.write(str(path))
    return path


@pytest.mark.parametrize(("first", "side"), [(-4, 40), (8, 16), (20, 20), (-30, 8)])
def test_an_exr_file_gives_its_display_window(first, side, tmp_path):
    canvas, values = np.zeros((96, 96, 3)), np.random.default_rng(0).random((side, side, 3), np.float32)
    canvas[32 + first :, 33 + first :][:side, :side] = values
    corner = np.int32([first + 1, first])
    windows = {"dataWindow": (corner, corner + side - 1), "displayWindow": (np.int32([0, 0]), np.int32([31, 31]))}
    assert np.array_equal(read_image(exr(tmp_path / "a.exr", {"RGB": values}, **windows)), canvas[32:64, 32:64])


GREY = np.full((32, 32, 3), 100, np.uint8)
UNREAD = {
    "a.dng": (lambda path: dng(path, 10.0 * GREY, "jpegxl_dng", version=(1, 7, 0, 0)), "JPEG XL compression"),
    "a.exr": (lambda path: exr(path, dict.fromkeys(("Y", "RY", "BY"), np.ones((8, 8), "f2"))), "luminance-chroma"),
    "a.jxl": (lambda path: path.write_bytes(imagecodecs.jpegxl_encode(GREY)), "JPEG XL picture"),
    "a.jp2": (lambda path: path.write_bytes(imagecodecs.jpeg2k_encode(GREY)), "JPEG 2000 picture"),
    "a.heic": (lambda path: path.write_bytes(imagecodecs.avif_encode(GREY)), "AVIF picture"),
    "a.jpg": (
        lambda path: path.write_bytes(imagecodecs.jpeg8_encode(np.uint16(GREY), bitspersample=12)),
        "more than 8",
    ),
    "a.tif": (lambda path: dng(path, GREY[..., 0]), "RAW file under another suffix"),
    "a.png": (lambda path: path.write_text("<svg/>"), "SVG drawing"),
}


@pytest.mark.parametrize("name", UNREAD)
def test_a_whole_file_that_is_not_read_is_refused_by_its_true_name(name, tmp_path):
    save, kind = UNREAD[name]
    save(tmp_path / name)
    with pytest.raises(InputError, match=f"{name}: is .*{kind}") as error:
        read_image(tmp_path / name)
    assert "damaged" not in str(error.value) and "cut short" not in str(error.value)
