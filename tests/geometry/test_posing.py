import numpy as np
import pytest

from softshadow import load_rig
from softshadow.factory.primitives import box
from softshadow.factory.shapes import CATEGORIES, make_shape
from softshadow.geometry.posing import Posing, draw_pose
from softshadow.rig import DEFAULT_RIG


def check_default_scenes(rig):
    rng = np.random.default_rng(0)
    poses = []
    for category in CATEGORIES * 10:
        shape = make_shape(category, rng)
        poses.append(pose := draw_pose(shape, rig, rng))
        occluder, region = pose.apply(shape), rig.occluder_region
        assert 0.12 <= occluder.size == pytest.approx(pose.size) and pose.size <= 0.25
        assert occluder.centre == pytest.approx(pose.centre)
        assert (occluder.bounds[0] >= region.low - 1e-9).all() and (occluder.bounds[1] <= region.high + 1e-9).all()
        low, high = np.transpose([rig.wall.x, rig.wall.z])
        shadow = rig.shadow_of(occluder.vertices)
        assert (shadow >= low - 1e-9).all() and (shadow <= high + 1e-9).all()
        assert np.corrcoef(occluder.vertices[:, 2], shape.vertices[:, 2])[0, 1] == pytest.approx(1)
    return poses


def test_default_scenes_keep_the_contract_and_use_their_ranges():
    poses = check_default_scenes(DEFAULT_RIG)
    assert np.ptp([pose.size for pose in poses]) > 0.12 and np.ptp([pose.yaw for pose in poses]) > 330
    assert (np.ptp([pose.centre for pose in poses], axis=0) > 0.11).all()


@pytest.mark.slow
@pytest.mark.parametrize("capture", ["chair", "gate", "ssd"])
def test_they_fit_the_published_rigs(shared, capture):
    check_default_scenes(load_rig(shared / "captures" / capture / "rig.yaml"))


def test_a_fixed_pose_faces_the_wall_from_the_regions_centre():
    shape = box((0, 0, 0), (1, 0.2, 0.5))
    pose = draw_pose(shape, DEFAULT_RIG, np.random.default_rng(0), Posing((0.2, 0.2), (0, 0), "centre"))
    assert pose.apply(shape).vertices == pytest.approx(0.2 * shape.vertices + DEFAULT_RIG.occluder_region.centre)


def test_a_thin_region_gets_the_yaws_that_fit():
    rig, shape = DEFAULT_RIG.replace(occluder_region={"y": (0.4, 0.41)}), box((0, 0, 0), (1, 0.01, 1))
    for seed in range(5):
        assert np.ptp(draw_pose(shape, rig, np.random.default_rng(seed)).apply(shape).vertices[:, 1]) <= 0.01
