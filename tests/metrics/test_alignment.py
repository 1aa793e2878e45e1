import numpy as np
import pytest
import torch
import torch.nn.functional as F
from skimage import data, transform

from softshadow.metrics import AlignedPSNR, aligned_psnr, emitter_psnr

TRUTH = transform.resize(data.astronaut(), (32, 40))


def moved(image, across, down, log_zoom):
    """The definition's move, by another implementation."""
    theta = torch.tensor([[[np.exp(log_zoom), 0, 2 * across], [0, np.exp(log_zoom), 2 * down]]])
    batch = torch.from_numpy(image).permute(2, 0, 1)[None]
    grid = F.affine_grid(theta, batch.shape, align_corners=False)
    return F.grid_sample(batch, grid, padding_mode="border", align_corners=False)[0].permute(1, 2, 0).numpy()


@pytest.mark.parametrize("move", [(0.08, -0.05, 0.0), (-0.04, 0.03, 0.2), (0.0, 0.0, -0.27), (0.14, 0.02, 0.0)])
def test_a_move_within_the_limits_is_found(move):
    truth = moved(TRUTH, *move)
    assert emitter_psnr(TRUTH, truth) < 17 and aligned_psnr(TRUTH * [1e-4, 2, 30], truth) > 50


@pytest.mark.parametrize(("move", "limit"), [((0.2, 0, 0), (0.15, 0, 0)), ((0, 0, 0.45), (0, 0, 0.3))])
def test_a_move_stops_at_its_limit(move, limit):
    truth = moved(TRUTH, *move)
    assert aligned_psnr(TRUTH, truth) == pytest.approx(float(emitter_psnr(moved(TRUTH, *limit), truth)), abs=0.7)


def test_no_estimate_scores_under_its_plain_psnr_and_a_batch_is_its_cases():
    estimates = np.stack([TRUTH, TRUTH[::-1], 0 * TRUTH, 1 + 0 * TRUTH])
    truths, mean = np.stack([TRUTH] * 4), AlignedPSNR()
    scores = aligned_psnr(estimates, truths)
    assert (scores >= emitter_psnr(estimates, truths) - 1e-9).all()
    assert scores.tolist() == [aligned_psnr(estimate, TRUTH) for estimate in estimates]
    assert mean(torch.from_numpy(estimates), torch.from_numpy(truths)) == pytest.approx(scores.mean())
    assert all(state.dtype != torch.float64 for state in mean.metric_state.values())
