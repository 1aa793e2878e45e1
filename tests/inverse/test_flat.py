import numpy as np
import pytest
import torch

import softshadow
from softshadow.inverse.flat import fit_flat, optics_of, with_optics
from softshadow.io.exposures import PhotoReader
from softshadow.metrics import emitter_psnr, misfit
from softshadow.physics import Physics
from softshadow.physics.sensor import add_background, add_crosstalk, add_mottle, add_noise

WHITE, OPTICS = torch.ones(12, 12, 3), np.array([1, 3, 0.08])


def seeded(seed):
    return torch.Generator().manual_seed(seed)


@pytest.fixture(scope="module")
def lab(scene):
    """A photo, a flat frame and a dark frame by a camera with faults, and a screen that dims with angle."""
    physics = Physics(with_optics(scene.rig, OPTICS), 17)
    mottle = add_mottle(torch.ones(48, 48, 3), 0.01, seeded(0), scale=1.5)
    clean, bare = (add_crosstalk(mottle * light) for light in (physics(scene.emitter, scene.occluder), physics(WHITE)))
    stray = add_background(clean, 10, seeded(1)) - clean
    noise = [add_noise(clean, 45, seeded(seed)) - clean for seed in (2, 3)]
    return {"photo": clean + stray + noise[0], "flat": add_noise(bare + stray, 45, seeded(4)), "dark": stray + noise[1]}


def fitted(rig, flat, dark=None):
    return fit_flat(rig, *PhotoReader(rig, dark=dark).flat(flat))


def test_flat_and_dark_frames_give_a_better_picture_and_fit_the_photo_as_it_was_taken(scene, lab):
    alone = softshadow.reconstruct(lab["photo"], scene.rig, occluder=scene.occluder)
    better = softshadow.reconstruct(rig=scene.rig, occluder=scene.occluder, **lab)
    assert emitter_psnr(better.emitter, scene.emitter) > emitter_psnr(alone.emitter, scene.emitter) + 2
    assert misfit(better.photo, lab["photo"] - lab["dark"]) < 1.1 * 10 ** (-45 / 20)  # the dark frame's noise
    assert np.linalg.norm(better.photo - better.fit) / np.linalg.norm(better.photo) == pytest.approx(
        better.misfits.result, rel=1e-3
    )
    assert better.misfits.result < 1.5 * better.misfits.noise  # the flat is as noisy as the photo
    assert (better.warnings, better.settings["flat"]) == ([], "flat")
    np.testing.assert_allclose(optics_of(better.rig), OPTICS, rtol=0.2, atol=0.02)


@pytest.mark.parametrize("exposure", [1e-3, 0.3, 50])
def test_the_flat_may_have_had_another_exposure_than_the_dark(scene, lab, exposure):
    same, other = (fitted(scene.rig, lab["flat"] * factor, lab["dark"]) for factor in (1, exposure))
    assert same.notes == [] and "times the dark's exposure" in other.notes[0]
    np.testing.assert_allclose(optics_of(other.rig), optics_of(same.rig), atol=0.15)
    assert (other.gain - same.gain).std() < 0.01


@pytest.mark.parametrize("fixed_pattern", [True, False])
def test_a_dark_frame_takes_away_a_fixed_pattern_but_adds_little_noise(scene, lab, fixed_pattern):
    clean = torch.from_numpy(scene.photo)
    dark = add_noise(clean, 30, seeded(0)) - clean
    read = PhotoReader(scene.rig, dark=dark)
    photo = fit_flat(scene.rig, *read.flat(lab["flat"])).quieter(read(clean + dark * fixed_pattern))
    assert misfit(photo.light, clean) < 0.3 * 10 ** (-30 / 20)


def test_stray_light_in_a_flat_with_no_dark_does_not_pass_for_falloff(scene, lab):
    found = fitted(scene.rig, lab["flat"])
    assert "A dark frame would measure it" in found.notes[0]
    np.testing.assert_allclose(optics_of(found.rig), OPTICS, atol=0.5)


def test_a_noisy_flat_of_a_plain_wall_adds_little_of_its_noise(scene):
    found = fitted(scene.rig, add_noise(Physics(scene.rig)(WHITE), 30, seeded(0)))
    assert (found.gain - 1).square().mean().sqrt() < 0.3 * 10 ** (-30 / 20)
    assert found.notes == found.warnings == []


def test_a_flat_with_the_occluder_left_in_is_named(scene):
    (warning,) = fitted(scene.rig, Physics(scene.rig)(WHITE, scene.occluder)).warnings
    assert warning.cause == "uneven flat"


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        ({"flat": np.ones((96, 96, 3))}, "flat: has 96 × 96 pixels, but photo has 48 × 48"),
        ({"flat": np.ones((96, 96, 3)), "dark": np.zeros((48, 48, 3))}, "flat: is 96 × 96.* but dark is 48 × 48"),
        ({"flat": np.zeros((48, 48, 3))}, "flat: is black"),
        ({"flat": np.ones((48, 48, 3)) * [1, 0, 0]}, "white screen"),
        ({"flat": np.full((48, 48, 3), 255, np.uint8)}, "flat: 100% of it is clipped"),
    ],
)
def test_a_flat_that_cannot_serve_is_refused(scene, frames, cause):
    with pytest.raises(softshadow.InputError, match=cause):
        softshadow.reconstruct(scene.photo, scene.rig, occluder=scene.occluder, **frames)
