import numpy as np
import pytest

from softshadow import simulate
from softshadow.factory.shapes import make_shape
from softshadow.geometry.mesh import Mesh
from softshadow.models.canonical import FEATURES, CanonicalFrame, unshadowed_wall
from softshadow.rig import DEFAULT_RIG, Rig

HOME = DEFAULT_RIG.replace(wall={"pixels": (32, 32)}, emitter={"pixels": (12, 12)})
ZOOMS = 0.9, 2.0
LEFT = Rig.from_dict(
    {
        "distance": 2.5,
        "emitter": {"x": [3, 4], "z": [1, 1.6], "pixels": [12, 12], "view_exponents": {"vertical": 4}},
        "wall": {"x": [1.2, 3.4], "z": [0.3, 2.6], "pixels": [56, 48], "vignetting": 0.2},
        "occluder_region": {"x": [2.5, 3.4], "y": [0.8, 1.4], "z": [0.9, 1.8]},
    }
)


def test_home_is_carried_to_itself():
    frame, rng = CanonicalFrame(HOME, HOME, ZOOMS), np.random.default_rng(0)
    photo, emitter, points = rng.random((32, 32, 3)), rng.random((5, 7, 3)), rng.uniform(0.2, 0.5, (9, 3))
    assert np.allclose(frame.photo_to_home(photo), photo, atol=1e-6)
    assert np.allclose(frame.emitter_to_home(emitter), emitter)
    assert np.allclose(frame.points_to_home(points), points)
    assert frame.features.shape == (FEATURES,)
    assert not frame.features.any()
    assert not frame.unseen.any()


def test_a_finer_photo_is_averaged_over_home_s_pixels():
    fine = HOME.replace(wall={"pixels": (96, 64)})
    relative = np.random.default_rng(0).random((96, 64, 3))
    carried = CanonicalFrame(fine, HOME, ZOOMS).photo_to_home(relative * unshadowed_wall(fine)[..., None])
    expected = relative.reshape(32, 3, 32, 2, 3).mean((1, 3))
    assert np.allclose(carried / unshadowed_wall(HOME)[..., None], expected, atol=1e-5)


def test_a_carried_scene_casts_the_carried_shadow():
    frame = CanonicalFrame(LEFT, HOME, ZOOMS)
    chair = make_shape("chair", np.random.default_rng(0)).placed(np.array([3.0, 1.1, 1.35]), 0.55)
    emitter = np.zeros((12, 12, 3), np.float32)
    emitter[1:5, 2:5], emitter[7:11, 6:12, 1] = 1, 0.7
    at_home = Mesh(frame.points_to_home(chair.vertices), chair.faces), frame.emitter_to_home(emitter)
    carried = frame.photo_to_home(simulate(chair, emitter, LEFT)) / frame.photo_to_home(simulate(None, emitter, LEFT))
    expected = simulate(*at_home, HOME) / simulate(None, at_home[1], HOME)
    seen = frame.unseen == 0
    assert frame.mirrored
    assert np.linalg.norm((carried - expected)[seen]) < 0.1 * np.linalg.norm(1 - expected[seen])
    assert np.allclose(frame.points_from_home(at_home[0].vertices), chair.vertices)
    assert np.allclose(frame.emitter_from_home(at_home[1]), emitter)


def test_up_stays_up_when_the_wall_is_below_the_emitter():
    low = HOME.replace(wall={"z": (-0.6, 0.3)}, occluder_region={"z": (-0.1, 0.25)})
    foot, head = CanonicalFrame(low, HOME, ZOOMS).points_to_home(np.array([[0.3, 0.4, 0.0], [0.3, 0.4, 0.1]]))
    assert head[2] > foot[2]


def test_what_a_narrow_wall_misses_is_marked_and_continued():
    narrow = HOME.replace(wall={"x": (0.468, 0.868)})
    frame = CanonicalFrame(narrow, HOME, (1, 1))
    assert frame.unseen.mean() == pytest.approx(5 / 9, abs=0.05)
    assert not frame.unseen[:, 10:22].any()
    carried = frame.photo_to_home(unshadowed_wall(narrow)[..., None].repeat(3, 2))
    assert np.allclose(carried, unshadowed_wall(HOME)[..., None], atol=1e-5)
