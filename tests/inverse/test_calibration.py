import numpy as np
import pytest
import torch

import softshadow
from softshadow.inverse.flat import optics_of
from softshadow.io.exposures import PhotoReader
from softshadow.physics.sensor import add_mottle

MIX = np.array([[0.7, 0.25, 0.05], [0.1, 0.75, 0.15], [0.0, 0.3, 0.7]])

pytestmark = pytest.mark.slow


@pytest.mark.slow
@pytest.mark.parametrize("sbr", [None, 15])
def test_the_values_put_in_come_out(scene, sbr):
    true = scene.rig.replace(
        emitter={"view_exponents": {"horizontal": 2, "vertical": 6}, "x": np.add(scene.rig.emitter.x, 0.004).tolist()},
        wall={"vignetting": 0.3, "colour_mix": MIX.tolist(), "z": np.add(scene.rig.wall.z, -0.006).tolist()},
    )
    photo = 500 * softshadow.simulate(scene.occluder, scene.emitter, true, samples=41, snr=55, sbr=sbr)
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


@pytest.mark.slow
def test_a_grey_emitter_cannot_fix_the_mix_and_a_wrong_scene_cannot_be_fitted(scene):
    grey = scene.emitter.mean(axis=-1, keepdims=True).repeat(3, axis=-1)
    photo = softshadow.simulate(scene.occluder, grey, scene.rig)[::-1]
    found = softshadow.calibrate(photo, scene.occluder, grey, scene.rig, sources=24)
    assert found.rig.wall.colour_mix == scene.rig.wall.colour_mix
    assert ["too few colours" in found.warnings[0], "still misfits" in found.warnings[1]] == [True, True]


@pytest.fixture(scope="module")
def monitor(scene):
    """A rig that a tape got wrong, and a photo of a coloured patch in each corner of its screen, with no occluder."""
    true = scene.rig.replace(
        emitter={"view_exponents": {"horizontal": 3, "vertical": 9}},
        wall={"vignetting": 0.2, "colour_mix": MIX.tolist(), "z": np.add(scene.rig.wall.z, -0.012).tolist()},
    )
    pictures = np.zeros((4, 12, 12, 3))
    pictures[0, :4, :4], pictures[1, :4, 8:], pictures[2, 8:, :4], pictures[3, 8:, 8:] = *np.eye(3), 1
    return true, list(pictures)


@pytest.mark.slow
def test_a_monitor_and_a_flat_frame_alone_give_the_rig_of_a_mottled_wall(scene, monitor):
    true, pictures = monitor
    mottle = add_mottle(torch.ones(48, 48, 3), 0.01, torch.Generator().manual_seed(0), scale=1).numpy()
    *photos, flat = (
        (1 + seed) * mottle * softshadow.simulate(None, picture, true, snr=55, seed=seed)
        for seed, picture in enumerate([*pictures, np.ones((12, 12, 3))])
    )
    found, without = (softshadow.calibrate(photos, None, pictures, scene.rig, flat=frame) for frame in (flat, None))
    np.testing.assert_allclose(optics_of(found.rig), optics_of(true), rtol=0.05, atol=0.02)
    np.testing.assert_allclose(found.rig.wall.colour_mix, MIX, atol=0.02)
    assert found.misfit < without.misfit / 3 and found.warnings == []


def test_a_monitor_alone_gives_the_walls_place_beside_the_emitter(scene, monitor):
    true, pictures = monitor
    photos = [softshadow.simulate(None, picture, true, snr=55, seed=seed) for seed, picture in enumerate(pictures)]
    found = softshadow.calibrate(photos, None, pictures, scene.rig).rig
    offsets = [np.mean([rig.wall.x, rig.wall.z], axis=1) - rig.emitter.centre[::2] for rig in (found, true)]
    np.testing.assert_allclose(*offsets, atol=0.004)
    np.testing.assert_allclose(optics_of(found), optics_of(true), rtol=0.05)
    np.testing.assert_allclose(found.wall.colour_mix, MIX, atol=0.02)


def test_a_flat_frame_by_itself_gives_the_optics_and_keeps_the_mix(scene, monitor):
    flat = softshadow.simulate(None, np.ones((12, 12, 3)), monitor[0], snr=55)
    found = softshadow.calibrate(rig=scene.rig, flat=flat)
    np.testing.assert_allclose(optics_of(found.rig), optics_of(monitor[0]), rtol=0.15)
    assert found.rig.wall.colour_mix == scene.rig.wall.colour_mix


@pytest.mark.slow
@pytest.mark.parametrize("known", [True, False])
def test_a_tone_curve_is_found_and_undone(scene, known):
    rig = scene.rig.replace(wall={"pixels": (32, 32)})
    true, pictures = rig.replace(wall={"vignetting": 0.2}), [scene.emitter, scene.emitter[::-1, :, ::-1].copy()]
    linear = [softshadow.simulate(scene.occluder, picture, true, samples=23) for picture in pictures]
    occluder = {"occluder": scene.occluder, "sources": 120} if known else {"unknown_occluder": True, "layer_rounds": 6}
    found = softshadow.calibrate(
        [photo**0.75 for photo in linear], emitter=pictures, rig=rig, tone_curve=True, **occluder
    )
    assert found.gamma == pytest.approx(1 / 0.75, abs=0.02 if known else 0.06)
    assert found.rig.wall.vignetting == pytest.approx(0.2, abs=0.03)
    undone = PhotoReader(rig, gamma=1 / 0.75)(linear[0] ** 0.75).light
    np.testing.assert_allclose(undone, linear[0], rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize(
    ("photos", "pictures", "options", "cause"),
    [
        (2, 1, {}, "there are 2 and 1.*--average"),
        (1, 2, {}, "there are 1 and 2"),
        (0, 0, {}, "takes a --flat frame, or"),
        (1, 1, {"tolerance": 10}, "tolerance = 10"),
        (1, 1, {"occluder": "gate.ply", "unknown_occluder": True}, "either"),
    ],
)
def test_what_cannot_be_calibrated_is_refused(scene, photos, pictures, options, cause):
    with pytest.raises(softshadow.InputError, match=cause):
        softshadow.calibrate([scene.photo] * photos, emitter=[scene.emitter] * pictures, rig=scene.rig, **options)


@pytest.mark.slow
def test_the_real_chair_from_its_tape_measurements(shared):
    chair = shared / "captures" / "chair"
    found = softshadow.calibrate(
        *(chair / name for name in ("photo.npy", "occluder_tape.obj", "emitter.npy", "rig_tape.yaml"))
    )
    assert found.misfit_before == pytest.approx(0.06, abs=0.002)
    assert found.misfit < 0.02
