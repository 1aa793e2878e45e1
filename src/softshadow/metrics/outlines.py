"""The score of an outline, as `softshadow.physics.outline.cast_outline` gives it."""

import numpy as np
import torch
from torch import Tensor

from softshadow.metrics.inputs import as_outlines


def outline_iou(estimate: Tensor | np.ndarray, truth: Tensor | np.ndarray) -> Tensor:
    """Intersection over union of (..., rows, columns) masks, at the best whole-pixel shift. Two empty ones score 1.

    What a shift takes off the wall still counts in the union.
    """
    estimate, truth = as_outlines(estimate, truth)
    padded = [2 * side for side in truth.shape[-2:]]
    spectrum = torch.fft.rfft2(estimate, padded) * torch.fft.rfft2(truth, padded).conj()
    intersection = torch.fft.irfft2(spectrum, padded).amax((-2, -1)).round()
    union = (estimate + truth).sum((-2, -1)) - intersection
    return torch.where(union > 0, intersection / union, 1.0)
