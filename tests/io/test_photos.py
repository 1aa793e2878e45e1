import numpy as np
import pytest
import torch
from PIL import Image

from softshadow.errors import InputError
from softshadow.io.photos import read_emitter, read_image, resize, write_png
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


def test_resizing_conserves_light():
    np.testing.assert_allclose(resize(PHOTO, (7, 45)).mean(axis=(0, 1)), PHOTO.mean(axis=(0, 1)), rtol=1e-5)
    np.testing.assert_allclose(resize(PHOTO.repeat(3, 0).repeat(3, 1), (32, 32)), PHOTO, atol=1e-6)


def test_an_unusable_emitter_is_refused_by_name(small_rig, tmp_path):
    (tmp_path / "text.png").write_text("not a picture")
    np.savez(tmp_path / "two.npz", PHOTO, PHOTO)
    for picture, message in (
        (tmp_path / "text.png", "text.png: cannot be read"),
        (tmp_path / "two.npz", "two.npz: holds 2 arrays .* a file of its own"),
        (np.stack([PHOTO, PHOTO]), "emitter: holds 2 frames"),
        (np.nan * PHOTO, "emitter: has values that are not finite"),
        (-PHOTO, "emitter: has negative values"),
    ):
        with pytest.raises(InputError, match=message):
            read_emitter(picture, small_rig)


@pytest.mark.parametrize("name", ["rig.yaml", "rig.json"])
def test_a_saved_rig_reads_back_whole(name, small_rig, tmp_path):
    rig = small_rig.replace(
        emitter={"falloff": "quartic", "view_exponents": {"horizontal": 1e-5, "vertical": 3}},
        wall={"vignetting": 0.25, "colour_mix": [[1, 0.2, 0], [0, 1, 0.1], [-0.01, 0, 0.9]]},
    )
    save_rig(tmp_path / name, rig)
    assert load_rig(tmp_path / name) == rig
