import numpy as np
import pytest

from softshadow.geometry.mesh import Mesh
from softshadow.physics.coverage import coverage, field_of_view
from softshadow.physics.visibility import shadow_mask
from softshadow.rig import DEFAULT_RIG

RIG = DEFAULT_RIG.replace(occluder_region={"x": (0.0, 0.6), "z": (0.1, 0.7)})


def test_just_inside_the_field_of_view_casts_a_shadow_and_just_outside_none():
    (left, _), _ = field_of_view(RIG, np.array([0.4]))[0]

    def casts(right):
        sheet = Mesh(np.array([[right, 0.4, -1], [right, 0.4, 2], [-5, 0.4, 0.3]]), np.array([[0, 1, 2]]))
        return shadow_mask(RIG, sheet, *RIG.source_points()).any()

    assert casts(left + 0.01)
    assert not casts(left - 0.001)


def test_the_unseen_shares_are_those_of_random_points():
    points = np.random.default_rng(0).uniform(RIG.occluder_region.low, RIG.occluder_region.high, (100_000, 3))
    low, high = np.array([RIG.wall.x, RIG.wall.z]).T
    corners = [np.array([x, 0, z]) for x, z in zip(RIG.emitter.x, RIG.emitter.z, strict=True)]
    seen = ((RIG.shadow_of(points, corners[0]) > low) & (RIG.shadow_of(points, corners[1]) < high)).all(axis=1)
    central = ((RIG.shadow_of(points) > low) & (RIG.shadow_of(points) < high)).all(axis=1)
    found = coverage(RIG)
    assert (found.unseen, found.unseen_from_centre) == pytest.approx((1 - seen.mean(), 1 - central.mean()), abs=0.005)
    assert set(found.overhang) == {"left", "right", "top"}
