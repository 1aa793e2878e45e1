import numpy as np
import pytest
import tifffile
import torch
from PIL import Image

from softshadow.errors import InputError
from softshadow.io.photos import read_emitter, read_image, read_photo, resize, write_png
from softshadow.io.rigs import save_rig
from softshadow.rig import load_rig

PHOTO = np.random.default_rng(0).random((32, 32, 3)).astype(np.float32)


def test_8_bit_files_are_srgb_and_arrays_are_linear(tmp_path):
    Image.new("RGB", (2, 1), (0, 188, 255)).save(tmp_path / "a.PNG")
    np.testing.assert_allclose(read_image(tmp_path / "a.PNG")[0, 0], [0, 0.5029, 1], atol=1e-4)
    np.save(tmp_path / "a.npy", PHOTO - 0.1)
    np.testing.assert_array_equal(read_image(tmp_path / "a.npy"), PHOTO - 0.1)
    np.testing.assert_array_equal(read_image(torch.from_numpy(PHOTO).requires_grad_()), PHOTO)
    write_png(tmp_path / "b.png", PHOTO)
    np.testing.assert_allclose(read_image(tmp_path / "b.png"), PHOTO, atol=0.005)


def test_resizing_conserves_light_and_a_larger_photo_is_averaged_down(small_rig):
    np.testing.assert_allclose(resize(PHOTO, (7, 45)).mean(axis=(0, 1)), PHOTO.mean(axis=(0, 1)), rtol=1e-5)
    np.testing.assert_allclose(read_photo(PHOTO.repeat(3, 0).repeat(3, 1), small_rig), PHOTO, atol=1e-6)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (PHOTO[:16, :16], "16 × 16 pixels, but the rig's wall.pixels is 32 × 32"),
        (PHOTO.repeat(2, 1), "32 × 64 pixels"),
        (PHOTO[..., 0], r"not \(rows, columns, 3\)"),
        (0 * PHOTO, "is black"),
        (np.nan * PHOTO, "not finite"),
        (PHOTO.astype(complex), "not real numbers"),
        (PHOTO.astype(object), "cannot be read"),
    ],
)
def test_an_unusable_photo_is_refused_by_name(array, cause, small_rig, tmp_path):
    np.save(tmp_path / "wall é.npy", array)
    with pytest.raises(InputError, match=f"wall é.npy: .*{cause}"):
        read_photo(tmp_path / "wall é.npy", small_rig)


def test_missing_cut_short_deep_and_huge_files_are_refused(tmp_path, small_rig):
    np.save(tmp_path / "whole.npy", PHOTO)
    (tmp_path / "short.npy").write_bytes((tmp_path / "whole.npy").read_bytes()[:999])
    (tmp_path / "text.png").write_text("not a picture")
    tifffile.imwrite(tmp_path / "deep.tif", (PHOTO * 65535).astype(np.uint16))
    np.lib.format.open_memmap(tmp_path / "huge.npy", "w+", np.uint8, (20_000, 20_000, 3))
    causes = {"absent.npy": "no such file", "short.npy": "cannot be read", "text.png": "cannot be read"}
    for name, cause in (causes | {"deep.tif": "more than 8 bits", "huge.npy": "over the limit"}).items():
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            read_image(tmp_path / name)
    with pytest.raises(InputError, match="emitter: has negative values"):
        read_emitter(-PHOTO, small_rig)


@pytest.mark.parametrize("name", ["rig.yaml", "rig.json"])
def test_a_saved_rig_reads_back_whole(name, small_rig, tmp_path):
    rig = small_rig.replace(
        emitter={"falloff": "quartic", "view_exponents": {"horizontal": 1e-5, "vertical": 3}},
        wall={"vignetting": 0.25, "colour_mix": [[1, 0.2, 0], [0, 1, 0.1], [-0.01, 0, 0.9]]},
    )
    save_rig(tmp_path / name, rig)
    assert load_rig(tmp_path / name) == rig
