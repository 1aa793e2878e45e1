import numpy as np
import pytest

import softshadow

MIX = np.array([[0.7, 0.25, 0.05], [0.1, 0.75, 0.15], [0.0, 0.3, 0.7]])

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("sbr", [None, 15])
def test_the_values_put_in_come_out(scene, sbr):
    true = scene.rig.replace(
        emitter={"view_exponents": {"horizontal": 2, "vertical": 6}, "x": np.add(scene.rig.emitter.x, 0.004).tolist()},
        wall={"vignetting": 0.3, "colour_mix": MIX.tolist(), "z": np.add(scene.rig.wall.z, -0.006).tolist()},
    )
    photo = 500 * softshadow.simulate(scene.occluder, scene.emitter, true, samples=17, snr=55, sbr=sbr)
    found = softshadow.calibrate(photo, scene.occluder, scene.emitter, scene.rig)
    exponents = found.rig.emitter.view_exponents
    assert (exponents.horizontal, exponents.vertical) == pytest.approx((2, 6), abs=0.3)
    assert found.rig.wall.vignetting == pytest.approx(0.3, abs=0.02)
    np.testing.assert_allclose(found.rig.wall.colour_mix, MIX, atol=0.02)
    # A flat occluder cannot tell a shift of the wall from one of the emitter, but fixes where its shadow falls.
    places = [
        rig.shadow_of(scene.occluder.centre) - np.mean([rig.wall.x, rig.wall.z], axis=1) for rig in (found.rig, true)
    ]
    np.testing.assert_allclose(*places, atol=0.002)
    assert found.misfit < found.misfit_before / 5
    assert found.warnings == []


def test_a_grey_emitter_cannot_fix_the_mix_and_a_wrong_scene_cannot_be_fitted(scene):
    grey = scene.emitter.mean(axis=-1, keepdims=True).repeat(3, axis=-1)
    photo = softshadow.simulate(scene.occluder, grey, scene.rig)[::-1]
    found = softshadow.calibrate(photo, scene.occluder, grey, scene.rig)
    assert found.rig.wall.colour_mix == scene.rig.wall.colour_mix
    assert ["too few colours" in found.warnings[0], "still misfits" in found.warnings[1]] == [True, True]


def test_the_real_chair_from_its_tape_measurements(shared):
    chair = shared / "captures" / "chair"
    found = softshadow.calibrate(
        *(chair / name for name in ("photo.npy", "occluder_tape.obj", "emitter.npy", "rig_tape.yaml"))
    )
    assert found.misfit_before == pytest.approx(0.06, abs=0.002)
    assert found.misfit < 0.02
