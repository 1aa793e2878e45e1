"""The shipped weights, and the physics that sharpens their guess."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch

import softshadow
from softshadow.evaluation.baselines import ellipsoid_points
from softshadow.inverse.networks import load_networks
from softshadow.inverse.pipeline import Reconstructor
from softshadow.io.checkpoints import read_checkpoint, shipped
from softshadow.metrics import emitter_psnr, placed_error, shape_chamfer
from softshadow.rig import DEFAULT_RIG

CHEAP = {"quick": True, "points": 512}

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def case(scene):
    """The Π of `scene`, on a wall with as many pixels as the shipped weights read."""
    rig = scene.rig.replace(wall={"pixels": (64, 64)})
    photo = softshadow.simulate(scene.occluder, scene.emitter, rig, samples=9, snr=55)
    result = softshadow.reconstruct(photo, rig, **CHEAP, draws=2)
    return SimpleNamespace(rig=rig, photo=photo, result=result, truth=scene.occluder.surface_points(2048))


def test_with_nothing_known_both_unknowns_beat_the_blind_guesses(case, scene):
    result = case.result
    assert result.method == "ssd"
    found = shape_chamfer(result.occluder.surface_points(2048), case.truth)
    assert found < 0.5 * shape_chamfer(ellipsoid_points(case.rig), case.truth)
    assert emitter_psnr(result.emitter, scene.emitter) > emitter_psnr(np.ones((12, 12, 3)), scene.emitter) + 1
    assert result.emitter.mean() == pytest.approx(scene.emitter.mean(), rel=0.4)
    assert len(result.points) == 512 and len(result.alternatives) == 2


def test_the_uncertainty_covers_the_error_with_a_black_border_and_without(case, scene):
    patches = np.kron(np.random.default_rng(0).uniform(0.1, 1, (3, 3, 3)), np.ones((4, 4, 1)))
    photo = softshadow.simulate(scene.occluder, patches, case.rig, samples=9, snr=55)
    for result in case.result, softshadow.reconstruct(photo, case.rig, **CHEAP, draws=2):
        for axis, error in zip("xyz", np.abs(result.occluder.centre - scene.occluder.centre), strict=True):
            assert error < 3 * result.uncertainty[axis] < 0.1


def test_the_fit_is_the_photo_of_what_is_returned(case):
    result = case.result
    background = result.fit - softshadow.simulate(result.occluder, result.emitter, case.rig, samples=5)
    assert np.abs(np.diff(background, 2, axis=0)).max() < 2e-3 * case.photo.max()


def test_exposure_changes_only_the_brightness(case):
    again = softshadow.reconstruct(case.photo * 2.0**40, case.rig, **CHEAP, draws=2)
    np.testing.assert_allclose(again.emitter / 2.0**40, case.result.emitter, rtol=1e-5)
    np.testing.assert_array_equal(again.occluder.vertices, case.result.occluder.vertices)


@pytest.mark.parametrize("mesher", ["sdf", "poisson"])
def test_a_told_size_is_kept_by_the_other_meshers(case, mesher):
    if mesher == "poisson":
        pytest.importorskip("open3d")
    result = softshadow.reconstruct(case.photo, case.rig, **CHEAP, refine="none", mesher=mesher, size=0.165)
    assert result.occluder.size == pytest.approx(0.165) and "size" not in result.uncertainty
    assert not any("classical" in note for note in result.notes)
    assert placed_error(result.occluder.surface_points(2048), result.points) < 15


def test_a_background_is_found_only_where_there_is_one(case, scene):
    def background(result):
        return (result.fit - softshadow.simulate(result.occluder, result.emitter, case.rig, samples=5)).mean()

    lamp = 0.4 * case.photo.mean()
    lit = softshadow.reconstruct(case.photo + lamp * np.linspace(0.7, 1.3, 64)[:, None], case.rig, **CHEAP)
    assert 0.3 * lamp < background(lit) < 1.2 * lamp  # some of it passes for a brighter picture
    assert abs(background(case.result)) < 0.1 * lamp


def test_where_refinement_does_not_help_the_guess_is_kept(case):
    """In a photo that is nearly all noise, there is little to explain."""
    noisy = case.photo + np.random.default_rng(0).normal(0, 3 * case.photo.mean(), case.photo.shape)
    kept, guessed = (softshadow.reconstruct(noisy, case.rig, **CHEAP, refine=refine) for refine in ("joint", "none"))
    assert any("guess was kept" in note for note in kept.notes)
    assert emitter_psnr(kept.emitter, guessed.emitter / guessed.emitter.max()) > 60


def test_the_network_sees_no_vignetting_and_either_falloff(case, scene):
    networks, guesses = load_networks(None, None, False), []
    for changes in {}, {"wall": {"vignetting": 0.4}}, {"emitter": {"falloff": "quartic"}}:
        rig = case.rig.replace(**changes)
        photo = torch.from_numpy(softshadow.simulate(scene.occluder, scene.emitter, rig, samples=9))
        guesses.append(networks.first_guess(rig, photo, 1, torch.Generator().manual_seed(0), points=256, steps=4))
    torch.testing.assert_close(guesses[1].clouds, guesses[0].clouds, rtol=0, atol=1e-3)
    shift = guesses[2].clouds.mean((0, 1)) - guesses[0].clouds.mean((0, 1))
    assert (shift.abs() / scene.occluder.centre[1] < 2 * guesses[0].errors[0, [0, 2, 1]]).all()


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"distance": 1.079, "wall": {"x": (0.22, 1.12), "vignetting": 0.3}}, None),
        ({"emitter": {"view_exponents": {"horizontal": 0, "vertical": 30}}}, None),
        ({"distance": 1.2, "occluder_region": {"y": (0.6, 0.9)}}, None),
        ({"wall": {"z": (0.4, 0.5)}}, "along z"),
        ({"wall": {"x": (5, 6)}}, "nothing in occluder_region"),
    ],
)
def test_auto_uses_ssd_where_the_weights_can_serve_and_otherwise_says_why(changes, reason):
    rig = DEFAULT_RIG.replace(**changes)
    assert Reconstructor(rig).name == ("solid" if reason else "ssd")
    for asked in [{"method": "ssd"}, {"checkpoint": shipped("ssd")}] if reason else []:
        with pytest.raises(softshadow.InputError, match=rf"cannot serve this rig: {reason}.*softshadow adapt"):
            Reconstructor(rig, **asked)


def test_the_shipped_weights_are_small_and_hold_no_path():
    assert sum(shipped(kind).stat().st_size for kind in ("ssd", "sdf", "lifting")) < 30e6
    for kind in "ssd", "sdf", "lifting":
        assert "/" not in read_checkpoint(shipped(kind), kind)[0].model_dump_json()


def test_the_authors_ball_is_about_a_tenth_of_a_metre(shared):
    folder = shared / "captures/ssd"
    result = softshadow.reconstruct(folder / "ball_on_smile.npy", folder / "rig.yaml", **CHEAP)
    sides = np.ptp(result.occluder.bounds, axis=0)
    assert sides.min() > 0.06 and sides.max() < 0.15
