import numpy as np
import pytest
import torch

from softshadow.errors import InputError
from softshadow.geometry.mesh import NOTHING, Mesh
from softshadow.metrics import OutlineIoU, outline_iou
from softshadow.physics.outline import cast_outline


def test_iou_is_that_of_the_best_of_all_shifts():
    estimates, truths = np.random.default_rng(0).random((2, 4, 7, 9)) < 0.3
    shifted = [np.roll(np.pad(estimates, ((0,), (7,), (9,))), shift, (1, 2)) for shift in np.ndindex(21, 27)]
    padded = np.pad(truths, ((0,), (7,), (9,)))
    best = np.max([(each & padded).sum((1, 2)) / (each | padded).sum((1, 2)) for each in shifted], axis=0)
    np.testing.assert_allclose(outline_iou(estimates, truths), best)
    assert OutlineIoU()(torch.from_numpy(estimates), torch.from_numpy(truths)) == pytest.approx(best.mean())


def test_an_outline_is_the_shadow_from_the_emitters_centre(small_rig):
    corners = np.array([[0.3, 0.4, 0.2], [0.4, 0.4, 0.2], [0.4, 0.4, 0.35], [0.3, 0.4, 0.35]])
    outline = cast_outline(small_rig, Mesh(corners, np.array([[0, 1, 2], [0, 2, 3]])))
    (left, bottom), (right, top) = small_rig.shadow_of(corners[[0, 2]])
    x, z = small_rig.replace(wall={"pixels": (128, 128)}).wall_points()
    np.testing.assert_array_equal(outline, np.outer((bottom < z) & (z < top), (left < x) & (x < right)))
    assert outline_iou(outline, outline) == 1 and outline_iou(cast_outline(small_rig, NOTHING), outline) == 0


def test_a_grey_image_is_no_outline():
    with pytest.raises(InputError, match="only true and false"):
        outline_iou(np.full((4, 4), 0.5), np.ones((4, 4)))
