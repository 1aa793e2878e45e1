import numpy as np
import pytest
import trimesh

import softshadow
from softshadow.geometry.mesh import Mesh, simplified

pytestmark = pytest.mark.slow


def photo_of(scene, occluder):
    return softshadow.simulate(occluder, scene.emitter, scene.rig, samples=17, snr=50)


def test_a_mesh_at_the_origin_is_moved_to_its_place(scene):
    truth = scene.occluder.placed(np.array([0.42, 0.47, 0.25]))
    shape = truth.placed(np.zeros(3))
    result = softshadow.reconstruct(photo_of(scene, truth), scene.rig, occluder=shape, locate=True)
    np.testing.assert_allclose(result.occluder.vertices, truth.vertices, atol=0.005)
    assert set(result.uncertainty) == {"x", "y", "z"}
    assert all(0 < deviation < 0.01 for deviation in result.uncertainty.values())
    assert result.warnings == []


def test_the_size_is_found_too_even_from_millimetres(scene):
    shape = scene.occluder.placed(np.zeros(3), 165)
    result = softshadow.reconstruct(
        photo_of(scene, scene.occluder), scene.rig, occluder=shape, locate=True, fit_size=True
    )
    found, truth = result.occluder, scene.occluder
    assert found.size / found.centre[1] == pytest.approx(truth.size / truth.centre[1], rel=0.04)
    # A flat shape that is larger and further away casts the same shadow, and the deviations must own up to that.
    assert abs(found.size - truth.size) < 3 * result.uncertainty["size"] < 0.06


def test_an_occluder_beyond_the_region_is_reported(scene):
    truth = scene.occluder.placed(np.array([0.42, 0.6, 0.3]))
    result = softshadow.reconstruct(photo_of(scene, truth), scene.rig, occluder=truth, locate=True)
    assert any(doubt.cause == "edge of region" and "high y" in doubt.message for doubt in result.warnings)


def test_simplifying_keeps_the_box_and_the_surface():
    ball = trimesh.creation.icosphere(5)
    dense = Mesh(np.array(ball.vertices), np.array(ball.faces))
    light = simplified(dense, 16)
    assert len(light.faces) < len(dense.faces) / 5
    np.testing.assert_array_equal(light.bounds, dense.bounds)
    np.testing.assert_allclose(np.linalg.norm(light.surface_points(500), axis=1), 1, atol=0.02)
