import numpy as np
import pytest
import tifffile
import torch

from softshadow.errors import InputError
from softshadow.io.exposures import PhotoReader
from softshadow.io.photos import resize
from softshadow.rig import DEFAULT_RIG, load_rig

RIG = DEFAULT_RIG.replace(wall={"pixels": (24, 32)})
PHOTO = np.random.default_rng(0).uniform(0.1, 0.9, (24, 32, 3)).astype(np.float32)
GREY = PHOTO[..., :1].repeat(3, axis=2)
RGBA = np.dstack([PHOTO, np.ones((24, 32), np.float32)])


def read(picture, **options):
    return PhotoReader(RIG, **options)(picture)


def enlarged(image, times):
    return image.repeat(times, axis=0).repeat(times, axis=1)


@pytest.mark.parametrize(
    ("given", "options", "expected"),
    [
        (RGBA, {}, PHOTO),
        (RGBA.transpose(2, 0, 1), {}, PHOTO),
        (PHOTO[None, None], {}, PHOTO),
        (torch.tensor(PHOTO).permute(2, 0, 1)[None].requires_grad_(), {}, PHOTO),
        (PHOTO.tolist(), {}, PHOTO),
        (GREY[..., 0], {}, GREY),
        (GREY[None, ..., 0], {}, GREY),
        (GREY[None, None, ..., 0], {}, GREY),
        (GREY[None, ..., :1], {}, GREY),
        (PHOTO * 1e-30, {}, PHOTO * 1e-30),
        (PHOTO * 1e30, {}, PHOTO * 1e30),
        (PHOTO - 0.2, {}, PHOTO - 0.2),
        (enlarged(PHOTO, 3), {}, PHOTO),
        (PHOTO.repeat(4, axis=0).repeat(3, axis=1), {}, PHOTO),  # square, as the wall itself is
        (PHOTO[::-1], {"bottom_row_first": True}, PHOTO),
        (np.stack([GREY, PHOTO]), {"frame": 1}, PHOTO),
        (np.stack([GREY, PHOTO], axis=-1), {"frame": 1}, PHOTO),
        (np.stack([GREY[..., 0] / 2, GREY[..., 0] * 1.5]), {"average": True}, GREY),
        ([PHOTO + GREY, torch.tensor(PHOTO - GREY)], {"average": True}, PHOTO),
        (PHOTO + GREY, {"dark": [GREY / 2, GREY * 1.5]}, PHOTO),
        (PHOTO, {"dark": 0 * PHOTO}, PHOTO),
        (np.pad(PHOTO, ((5, 9), (7, 2), (0, 0))), {"corners": (7, 5, 39, 5, 39, 29, 7, 29)}, PHOTO),
    ],
)
def test_each_layout_gives_the_clean_array(given, options, expected):
    photo = read(given, **options)
    np.testing.assert_allclose(photo.light, expected, rtol=1e-4)
    assert photo.light.dtype == np.float32 and photo.notes == []


def test_a_large_photo_is_averaged_in_linear_light():
    stripes = np.tile(np.array([0, 188], np.uint8), (1536, 1024))
    np.testing.assert_allclose(read(stripes).light, 0.5029 / 2, atol=1e-4)
    np.testing.assert_allclose(read(stripes, encoding="linear").light, 94, rtol=1e-5)


def test_corners_undo_any_oblique_view_and_average_its_noise():
    def wall(across, down):
        return 1 + 0.4 * np.stack([np.sin(7 * across), np.cos(6 * down), np.sin(5 * across * down)], axis=-1)

    rng = np.random.default_rng(3)
    truth = resize(wall(*np.meshgrid((np.arange(128) + 0.5) / 128, (np.arange(96) + 0.5) / 96)), (24, 32))
    for _ in range(4):
        view = np.array([[330, 0, 70], [0, 270, 60], [0, 0, 1]]) + rng.uniform(-1, 1, (3, 3)) * [[20], [20], [0.12]]
        corners = view @ [[0, 1, 1, 0], [0, 0, 1, 1], [1, 1, 1, 1]]
        x, y = np.meshgrid(np.arange(640) + 0.5, np.arange(520) + 0.5)
        across, down, depth = np.tensordot(np.linalg.inv(view), [x, y, np.ones_like(x)], 1)
        taken = wall(across / depth, down / depth) + rng.normal(0, 0.03, (520, 640, 3))
        assert np.std(read(taken, corners=(corners[:2] / corners[2]).T).light - truth) < 0.004


@pytest.mark.parametrize(
    ("dtype", "white"), [(np.uint8, 255), (np.uint16, 65535), (np.uint16, 4095), (np.int32, 16383)]
)
def test_a_pixel_is_clipped_if_any_channel_of_any_exposure_is(dtype, white):
    first, second = ((PHOTO * white).astype(dtype) for _ in range(2))
    first[2, 3, 0] = second[20, 9, 2] = white
    photo = read([first, second], average=True)
    assert np.argwhere(photo.clipped).tolist() == [[2, 3], [20, 9]]
    assert "2 of 768" in photo.notes[0]
    assert not read(first.astype(float)).clipped.any()


def test_a_hot_pixel_costs_nothing_and_a_patch_that_is_not_finite_is_left_out():
    large = enlarged(PHOTO, 10)
    large[5, 5], large[30:35, 40:50] = np.inf, np.nan
    photo = read(large)
    assert np.argwhere(photo.clipped).tolist() == [[3, 4]]
    np.testing.assert_allclose(photo.light[~photo.clipped], PHOTO[~photo.clipped], rtol=1e-5)


def test_the_pages_of_a_tiff_are_frames(tmp_path):
    tifffile.imwrite(tmp_path / "burst.tif", np.stack([PHOTO / 2, PHOTO, PHOTO * 1.5]), photometric="rgb")
    np.testing.assert_allclose(read(tmp_path / "burst.tif", average=True).light, PHOTO, rtol=1e-6)


@pytest.mark.parametrize(
    ("array", "options", "cause"),
    [
        (PHOTO[:12, :16], {}, "12 × 16 pixels, but the rig's wall.pixels is 24 × 32"),
        (PHOTO.repeat(2, 1), {}, "another aspect ratio.*--corners 0 0 64 0 64 24 0 24"),
        (np.stack([PHOTO] * 5), {}, "5 frames.*--frame.*--average"),
        (PHOTO, {"frame": 1}, "no --frame 1"),
        (PHOTO[..., :2], {}, r"has the shape \(24, 32, 2\)"),
        (PHOTO[0, :, 0], {}, "has the shape"),
        (PHOTO[:0], {}, "has the shape"),
        (0 * PHOTO, {}, "is black"),
        (PHOTO, {"dark": PHOTO}, "is black, once the dark"),
        (np.nan * PHOTO, {}, "not finite"),
        (np.full((24, 32), 255, np.uint8), {}, "100% of its pixels are clipped"),
        (PHOTO.astype(complex), {}, "not real numbers"),
        (255 * PHOTO, {"encoding": "srgb"}, "not sRGB"),
        (PHOTO, {"corners": (0, 0, 40, 0, 32, 24, 0, 24)}, "--corners lie outside"),
        (PHOTO, {"corners": (0, 0, 1, 0, 1, 1, 0, 1)}, "--corners enclose only 1 × 1"),
    ],
)
def test_an_unusable_photo_is_refused_by_name(array, options, cause, tmp_path):
    np.save(tmp_path / "wall é.npy", array)
    with pytest.raises(InputError, match=f"wall é.npy: .*{cause}"):
        read(tmp_path / "wall é.npy", **options)


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        ("absent.png", {}, "absent.png: no such file"),
        (".", {}, "is a folder"),
        (None, {}, "photo: .*not real numbers"),
        ([], {}, "photo: the list is empty"),
        ([PHOTO, PHOTO], {}, "add --average"),
        ([PHOTO, 0 * PHOTO], {"average": True}, "is black"),
        ([PHOTO, enlarged(PHOTO, 2)], {"average": True}, "48 × 64.*saved alike"),
        (PHOTO, {"dark": np.ones((24, 32), np.uint16)}, "dark: is 24 × 32, 16-bit.*saved alike"),
        (PHOTO, {"corners": (0, 0, 32, 0, 0, 24, 32, 24)}, "corners = .*clockwise"),
        (PHOTO, {"corners": (0, 0, 32, 24)}, "corners = .*four points"),
    ],
)
def test_what_cannot_be_combined_or_found_is_refused(given, options, message):
    with pytest.raises(InputError, match=message):
        read(given, **options)


@pytest.mark.parametrize(
    ("original", "clean"),
    [("gate/as_published.mat", "gate/photo.npy"), ("ssd/ball_on_smile_as_published.pt", "ssd/ball_on_smile.npy")],
)
def test_the_authors_originals(shared, original, clean):
    original, clean = shared / "captures" / original, shared / "captures" / clean
    photo = PhotoReader(load_rig(original.with_name("rig.yaml")), bottom_row_first=True)(original)
    np.testing.assert_array_equal(photo.light, np.load(clean))
