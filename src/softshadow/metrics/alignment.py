"""The PSNR of an emitter, once it is moved into its place. It says whether the picture is readable."""

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from softshadow.metrics.images import emitter_psnr
from softshadow.metrics.inputs import as_images

MAX_SHIFT = 0.15  # of the frame
MAX_LOG_ZOOM = 0.3
_FIRST_STEP = 0.2  # of each limit: about a pixel of a 32² emitter


def aligned_psnr(estimate: Tensor | np.ndarray, truth: Tensor | np.ndarray) -> Tensor:
    """`emitter_psnr` after the best shift (up to 15% of the frame) and zoom (up to e^±0.3) of the estimate.

    The move is bilinear with the edges repeated, and is found by descent from no move.
    """
    estimate, truth = as_images(estimate, truth)
    batches = (image.detach().reshape(-1, *truth.shape[-3:]).cpu().numpy() for image in (estimate, truth))
    aligned = np.stack([_aligned(*pair) for pair in zip(*batches, strict=True)])
    return emitter_psnr(torch.from_numpy(aligned).to(truth).reshape(truth.shape), truth)


def _aligned(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Nelder-Mead needs no gradient, which bilinear sampling lacks at no move."""
    estimate, truth = estimate.transpose(2, 0, 1), truth.transpose(2, 0, 1)

    def log_error(move: np.ndarray) -> float:
        moved = _moved(estimate, move)
        power = (moved**2).sum((1, 2), keepdims=True)
        gain = (moved * truth).sum((1, 2), keepdims=True) / np.where(power > 0, power, 1)
        return float(np.log(np.mean((gain * moved - truth) ** 2) + 1e-15))

    move = np.zeros(3)
    for step in _FIRST_STEP, -_FIRST_STEP:  # a simplex can collapse early, so it is opened once more, the other way
        options = {"initial_simplex": move + step * np.eye(4, 3, -1), "xatol": 3e-3, "fatol": 1e-3}
        move = minimize(log_error, move, method="Nelder-Mead", options=options).x
    return _moved(estimate, move).transpose(1, 2, 0)


def _moved(channels: np.ndarray, move: np.ndarray) -> np.ndarray:
    """(3, rows, columns), shifted down and across, and zoomed. The sines of `move` are shares of the three limits."""
    down, across, log_zoom = np.sin(move) * (MAX_SHIFT, MAX_SHIFT, MAX_LOG_ZOOM)
    rows, columns = channels.shape[1:]
    return _resampling(rows, down, log_zoom) @ channels @ _resampling(columns, across, log_zoom).T


def _resampling(count: int, shift: float, log_zoom: float) -> np.ndarray:
    """The (count, count) matrix of linear interpolation along one axis."""
    pixels, middle = np.arange(count), (count - 1) / 2
    sources = np.clip(middle + (pixels - middle) * np.exp(log_zoom) + shift * count, 0, count - 1)
    return np.maximum(0, 1 - np.abs(sources[:, None] - pixels))
