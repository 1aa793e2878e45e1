"""Arrays or tensors in, checked float64 tensors on one device out."""

import numpy as np
import torch
from torch import Tensor

from softshadow.errors import InputError


def as_clouds(first: Tensor | np.ndarray, second: Tensor | np.ndarray) -> tuple[Tensor, Tensor]:
    """Two batches of clouds, (..., n, 3) and (..., m, 3)."""
    first, second = as_float64(first), as_float64(second)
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
    first, second = as_float64(first), as_float64(second)
    if first.shape != second.shape or first.ndim < 3 or first.shape[-1] != 3:
        shapes = f"{tuple(first.shape)} and {tuple(second.shape)}"
        raise InputError(f"two images must both be (..., rows, columns, 3), but are {shapes}")
    return first, second.to(first.device)


def as_outlines(first: Tensor | np.ndarray, second: Tensor | np.ndarray) -> tuple[Tensor, Tensor]:
    """Two batches of masks of one size, (..., rows, columns), as zeros and ones."""
    first, second = as_float64(first), as_float64(second)
    if first.shape != second.shape or first.ndim < 2 or first.numel() == 0:
        shapes = f"{tuple(first.shape)} and {tuple(second.shape)}"
        raise InputError(f"two outlines must both be (..., rows, columns), but are {shapes}")
    if any(((mask != 0) & (mask != 1)).any() for mask in (first, second)):
        raise InputError("an outline must hold only true and false, or 1 and 0")
    return first, second.to(first.device)


def as_float64(values: Tensor | np.ndarray) -> Tensor:
    """Apple's GPUs have no float64, so their tensors are scored on the processor."""
    if isinstance(values, Tensor):
        return (values.cpu() if values.is_mps else values).double()
    # The copy also serves arrays that are flipped or read-only, which torch does not take.
    return torch.from_numpy(np.array(values, dtype=np.float64))
