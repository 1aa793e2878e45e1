"""Scores of an emitter, and of a fit to a photo. Each takes linear (..., rows, columns, 3), and gives (...).

A true emitter lies in 0..1. Exposure is arbitrary, so an estimate is first scaled by one gain for each channel.
"""

import numpy as np
import torch
from skimage.metrics import structural_similarity
from torch import Tensor

from softshadow.metrics.inputs import as_images

_IMAGE = (-3, -2, -1)


def match_gain(estimate: Tensor | np.ndarray, truth: Tensor | np.ndarray) -> Tensor:
    """The estimate, with each channel scaled by its least-squares gain. A black channel stays black."""
    estimate, truth = as_images(estimate, truth)
    power = estimate.square().sum((-3, -2), keepdim=True)
    return estimate * (estimate * truth).sum((-3, -2), keepdim=True) / torch.where(power > 0, power, 1.0)


def emitter_mse(estimate: Tensor | np.ndarray, truth: Tensor | np.ndarray) -> Tensor:
    estimate, truth = as_images(estimate, truth)
    return (match_gain(estimate, truth) - truth).square().mean(_IMAGE)


def emitter_psnr(estimate: Tensor | np.ndarray, truth: Tensor | np.ndarray) -> Tensor:
    """In dB. A perfect estimate gets 150, about the limit of float32, so that means stay finite."""
    return -10 * emitter_mse(estimate, truth).clamp_min(1e-15).log10()


def emitter_ssim(estimate: Tensor | np.ndarray, truth: Tensor | np.ndarray) -> Tensor:
    """scikit-image's SSIM, with its 7 × 7 window or the largest that fits."""
    estimate, truth = as_images(estimate, truth)
    window = max(side for side in (1, 3, 5, 7) if side <= min(truth.shape[-3:-1]))
    pairs = (
        image.detach().reshape(-1, *truth.shape[-3:]).cpu().numpy() for image in (match_gain(estimate, truth), truth)
    )
    scores = [
        structural_similarity(*pair, win_size=window, data_range=1, channel_axis=-1, use_sample_covariance=window > 1)
        for pair in zip(*pairs, strict=True)
    ]
    return truth.new_tensor(scores).reshape(truth.shape[:-3])


def misfit(fit: Tensor | np.ndarray, photo: Tensor | np.ndarray) -> Tensor:
    """‖photo − fit‖ / ‖photo‖, with no gain."""
    fit, photo = as_images(fit, photo)
    return torch.linalg.vector_norm(photo - fit, dim=_IMAGE) / torch.linalg.vector_norm(photo, dim=_IMAGE)
