import numpy as np
import pytest
from scipy.spatial import KDTree

from softshadow import Mesh
from softshadow.factory.primitives import box, ellipsoid, union
from softshadow.factory.surface import SHEET_HALF_THICKNESS, Surface, sample_surface

BALL = ellipsoid((0, 0, 0), 0.5, 48)
CUBE = box((0, 0, 0), 1)


def distances(shape, places):
    surface = Surface(shape)
    return surface.signed_distance(np.array(places, dtype=float), surface.outer_points(0))


def test_a_ball_with_every_fault_of_shapenet_has_the_distances_of_a_ball():
    rng = np.random.default_rng(0)
    holed = rng.permutation(BALL.faces)[20:]
    faces = np.concatenate([holed[::2], holed[1::2, ::-1], holed[:500, ::-1]])
    sampled = sample_surface(union([Mesh(BALL.vertices, faces), box((0, 0, 0), 0.4)]), rng)

    places = np.concatenate([sampled["near"], sampled["filling"]])
    truth = np.linalg.norm(places[:, :3], axis=1) - 0.5
    clear = np.abs(truth) > 0.012
    assert (np.sign(places[clear, 3]) == np.sign(truth[clear])).mean() > 0.99
    assert np.percentile(np.abs(places[:, 3] - truth), 90) < 0.003


def test_points_are_even_and_none_is_on_an_inner_face():
    points = sample_surface(union([BALL, box((0, 0, 0), 0.5)]), np.random.default_rng(0))["points"]
    assert points.shape == (2048, 3)
    assert np.linalg.norm(points, axis=1) == pytest.approx(0.5, abs=0.003)
    gaps = KDTree(points).query(points, 2)[0][:, 1]
    assert gaps.max() < 2 * gaps.min()


def test_inner_faces_bound_nothing():
    shape = union([CUBE, box((0, 0, 0), 0.4)])
    assert distances(shape, [(0, 0, 0), (0.21, 0, 0), (0.7, 0, 0)]) == pytest.approx([-0.5, -0.29, 0.2], abs=0.002)


def test_a_sheet_has_a_thickness_and_a_cup_is_hollow():
    cup = Mesh(CUBE.vertices, CUBE.faces[CUBE.vertices[CUBE.faces][:, :, 2].min(axis=1) < 0])
    places = [(0, 0, 0), (0.496, 0, 0.2), (0.504, 0, 0.2), (0.6, 0, 0)]
    assert distances(cup, places) == pytest.approx(np.array([0.5, 0.004, 0.004, 0.1]) - SHEET_HALF_THICKNESS, abs=1e-5)
