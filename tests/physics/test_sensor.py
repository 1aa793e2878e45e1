import pytest
import torch
from scipy.stats import kurtosis

from softshadow import simulate
from softshadow.physics.sensor import (
    add_background,
    add_camera_faults,
    add_crosstalk,
    add_mottle,
    add_noise,
    add_vignetting,
    smooth_terms,
)


def photos():
    exposures = torch.tensor([1e-3, 1, 50])[:, None, None, None]
    return torch.rand(3, 100, 120, 3, generator=torch.Generator().manual_seed(0)) * exposures


@pytest.mark.parametrize("add", [add_noise, add_background])
def test_each_photo_gets_its_stated_ratio(add):
    ratios = torch.tensor([10.0, 20, 40])
    added = add(photos(), ratios, torch.Generator().manual_seed(1)) - photos()
    measured = 10 * (photos().square().mean((1, 2, 3)) / added.square().mean((1, 2, 3))).log10()
    torch.testing.assert_close(measured, ratios, atol=0.1, rtol=0)


def test_noise_is_gaussian_and_seeded():
    first, second = (add_noise(photos()[1], 20, torch.Generator().manual_seed(1)) for _ in range(2))
    assert torch.equal(first, second)
    assert abs(kurtosis((first - photos()[1]).flatten())) < 0.1  # uniform noise has -1.2


@pytest.mark.parametrize("seed", range(10))
def test_the_background_is_positive_smooth_and_not_flat(seed):
    photo = photos()[1].double()
    added = (add_background(photo, 10, torch.Generator().manual_seed(seed)) - photo).reshape(-1, 3)
    terms = smooth_terms((100, 120), 2).reshape(-1, 6)
    torch.testing.assert_close(terms @ torch.linalg.lstsq(terms, added).solution, added)
    assert added.min() > 0
    assert added[:, 0].std() > 0.01 * added[:, 0].mean()


def test_mottle_is_grey_and_has_its_strength_and_scale():
    strengths = torch.tensor([0.004, 0.02]).double()
    walls = add_mottle(torch.ones(2, 400, 300, 3).double(), strengths, torch.Generator().manual_seed(0)) - 1
    assert torch.equal(walls[..., 0], walls[..., 2])
    torch.testing.assert_close(walls.std((1, 2, 3)), strengths, rtol=0.06, atol=0)
    # White noise under a Gaussian of σ has a correlation of 1/e at 2σ.
    assert (walls[:, 6:] * walls[:, :-6]).mean() / walls.square().mean() == pytest.approx(0.368, abs=0.05)


def test_vignetting_and_crosstalk_are_those_of_a_rig_file(scene):
    mix = [[0.9 if row == column else 0.05 for column in range(3)] for row in range(3)]
    rigs = scene.rig, scene.rig.replace(wall={"vignetting": 0.08, "colour_mix": mix})
    clean, faulty = (torch.from_numpy(simulate(scene.occluder, scene.emitter, rig)) for rig in rigs)
    torch.testing.assert_close(add_crosstalk(add_vignetting(clean)), faulty, rtol=1e-4, atol=0)


def test_a_cameras_faults_have_a_background_at_20_db_and_noise_at_40():
    lens, lit, noisy = (
        add_camera_faults(photos(), torch.Generator().manual_seed(0), **ratios)
        for ratios in ({"snr": None, "sbr": None}, {"snr": None}, {})
    )
    for added, share in (lit - lens, 0.1), (noisy - lit, 0.01):
        measured = added.flatten(1).norm(dim=1) / lens.flatten(1).norm(dim=1)
        torch.testing.assert_close(measured, torch.full((3,), share), rtol=0.02, atol=0)
