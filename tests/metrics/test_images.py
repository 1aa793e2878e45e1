import numpy as np
import pytest
import torch

from softshadow.errors import InputError
from softshadow.metrics import (
    EmitterMSE,
    EmitterPSNR,
    EmitterSSIM,
    Misfit,
    emitter_mse,
    emitter_psnr,
    emitter_ssim,
    misfit,
)

TRUTH = np.random.default_rng(0).random((3, 12, 9, 3))


def test_each_channels_gain_is_free():
    estimate = TRUTH[0] * [1e-6, 3, 40]
    assert emitter_psnr(estimate, TRUTH[0]) == 150 and emitter_ssim(estimate, TRUTH[0]) == pytest.approx(1)


def test_a_flat_image_scores_the_variance_and_a_black_one_the_mean_square():
    variance = TRUTH[0].var((0, 1)).mean()
    assert emitter_mse(np.ones_like(TRUTH[0]), TRUTH[0]) == pytest.approx(variance)
    assert emitter_psnr(np.ones_like(TRUTH[0]), TRUTH[0]) == pytest.approx(-10 * np.log10(variance))
    assert emitter_ssim(np.ones_like(TRUTH[0]), TRUTH[0]) < 0.05
    assert emitter_mse(0 * TRUTH[0], TRUTH[0]) == pytest.approx((TRUTH[0] ** 2).mean())


@pytest.mark.parametrize("side", [1, 2, 4, 6])
def test_ssim_of_an_emitter_smaller_than_its_window(side):
    assert emitter_ssim(TRUTH[0, :side], TRUTH[0, :side]) == pytest.approx(1)


def test_misfit_is_relative_to_the_photo_and_fits_no_gain():
    assert misfit(1.25 * TRUTH[0], TRUTH[0]) == pytest.approx(0.25)
    with pytest.raises(InputError, match=r"\(12, 9, 3\) and \(9, 12, 3\)"):
        misfit(TRUTH[0], TRUTH[0].swapaxes(0, 1))


@pytest.mark.parametrize(
    ("metric", "score"),
    [(EmitterMSE, emitter_mse), (EmitterPSNR, emitter_psnr), (EmitterSSIM, emitter_ssim), (Misfit, misfit)],
)
def test_a_metric_weighs_each_case_alike(metric, score):
    truths, mean = torch.from_numpy(TRUTH), metric()
    estimates = truths.square() + truths.flip(0)
    mean.update(estimates[:2], truths[:2])
    mean.update(estimates[2], truths[2])
    assert mean.compute() == pytest.approx(np.mean([score(*pair) for pair in zip(estimates, truths, strict=True)]))
