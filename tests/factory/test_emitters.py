import numpy as np
import pytest
from PIL import Image

from softshadow import InputError
from softshadow.factory.emitters import (
    find_photographs,
    fit_clipart,
    fit_view,
    make_collage,
    make_photograph,
    make_sign,
    make_sketch,
    read_picture,
)
from softshadow.io.photos import write_png


@pytest.mark.parametrize("pixels", [(32, 32), (29, 36), (1, 1)])
def test_emitters_are_lit_varied_and_within_range(pixels):
    rng, view = np.random.default_rng(0), np.pad(np.full((20, 20, 3), 0.1), ((22, 22), (22, 22), (0, 0)))
    for make in make_sign, make_collage, make_photograph, lambda pixels, rng: fit_view(view, pixels, rng):
        emitters = np.stack([make(pixels, rng) for _ in range(20)])
        assert emitters.shape == (20, *pixels, 3) and emitters.dtype == np.float32
        assert emitters.min() >= 0 and emitters.max() <= 1 and emitters.mean(axis=(1, 2, 3)).min() > 0.005
        assert pixels == (1, 1) or len(np.unique(emitters, axis=0)) >= 18


def test_a_sketch_shows_its_shape_upright_and_without_holes():
    rng = np.random.default_rng(0)
    turn, radius = rng.uniform(0, 2 * np.pi, 2048), np.sqrt(rng.random(2048))
    cone = np.stack([0.3 * radius * np.cos(turn), 0.3 * radius * np.sin(turn), 0.5 - radius], axis=1)
    sketches = [make_sketch(cone, rng) for _ in range(5)]
    for sketch in sketches:
        widths = sketch.any(axis=-1).sum(axis=1)
        assert sketch.min() == 0 and widths[10] < widths[30] < widths[45]
        assert (sketch[25:55, 29:35] > 0).mean() > 0.97
    assert len(np.unique(sketches, axis=0)) == 5


def test_a_users_photographs_are_used_and_a_black_one_is_named(tmp_path):
    with pytest.raises(InputError, match="holds no pictures"):
        find_photographs(tmp_path)
    write_png(tmp_path / "trip/Red.PNG", np.tile((0.5, 0, 0), (40, 60, 1)))
    emitter = make_photograph((4, 4), np.random.default_rng(0), find_photographs(tmp_path))
    assert np.sort(emitter.mean(axis=(0, 1))) == pytest.approx((0, 0, 1))
    write_png(tmp_path / "night.png", np.zeros((4, 4, 3)))
    with pytest.raises(InputError, match=r"night\.png: is black"):
        make_photograph((4, 4), np.random.default_rng(0), [tmp_path / "night.png"])


def test_clip_art_is_black_where_it_is_transparent(tmp_path):
    drawing = Image.new("RGBA", (60, 30), (0, 255, 0, 0))
    drawing.paste((255, 0, 0, 255), (10, 5, 50, 25))
    drawing.save(tmp_path / "block.png")
    emitter = fit_clipart(read_picture(tmp_path / "block.png", 192), (16, 16), np.random.default_rng(0))
    assert emitter[..., 0].max() == 1 and not emitter[..., 1:].any()
