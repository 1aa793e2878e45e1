"""Arrays or tensors in, checked float64 tensors on one device out."""

import numpy as np
import torch
from torch import Tensor

from softshadow.errors import InputError


def as_clouds(first: Tensor | np.ndarray, second: Tensor | np.ndarray) -> tuple[Tensor, Tensor]:
    """Two batches of clouds, (..., n, 3) and (..., m, 3)."""
    first, second = _as_float64(first), _as_float64(second)
    for cloud in (first, second):
        if cloud.ndim < 2 or cloud.shape[-1] != 3 or cloud.numel() == 0:
            raise InputError(f"a cloud must be (..., points, 3) and not empty, but is {tuple(cloud.shape)}")
        if not cloud.isfinite().all():
            raise InputError("a cloud has coordinates that are not finite")
    if first.shape[:-2] != second.shape[:-2]:
        raise InputError(f"the batches of clouds differ: {tuple(first.shape)} against {tuple(second.shape)}")
    return first, second.to(first.device)


def as_images(first: Tensor | np.ndarray, second: Tensor | np.ndarray) -> tuple[Tensor, Tensor]:
    """Two batches of images of one size, (..., rows, columns, 3)."""
    first, second = _as_float64(first), _as_float64(second)
    if first.shape != second.shape or first.ndim < 3 or first.shape[-1] != 3:
        shapes = f"{tuple(first.shape)} and {tuple(second.shape)}"
        raise InputError(f"two images must both be (..., rows, columns, 3), but are {shapes}")
    return first, second.to(first.device)


def _as_float64(values: Tensor | np.ndarray) -> Tensor:
    # The copy also serves arrays that are flipped or read-only, which torch does not take.
    return values.double() if isinstance(values, Tensor) else torch.from_numpy(np.array(values, dtype=np.float64))
