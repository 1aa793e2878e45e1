import pytest
import torch
from scipy.stats import kurtosis

from softshadow.physics.sensor import add_background, add_noise, smooth_terms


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
