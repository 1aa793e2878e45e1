"""How well two outlines can be laid on each other."""

import torch
from torch import Tensor


def best_overlap(first: Tensor, second: Tensor) -> Tensor:
    """Intersection over union of (..., rows, columns) ones and zeros, at the best whole-pixel shift."""
    padded = [2 * side for side in second.shape[-2:]]
    spectrum = torch.fft.rfft2(first, padded) * torch.fft.rfft2(second, padded).conj()
    intersection = torch.fft.irfft2(spectrum, padded).amax((-2, -1)).round()
    union = (first + second).sum((-2, -1)) - intersection
    return torch.where(union > 0, intersection / union, 1.0)
