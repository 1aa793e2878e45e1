"""Photos by spatial frequency, where noise and model error can be told apart: noise is white, and error is not."""

from functools import cache

import numpy as np
import torch
from scipy.fft import dct
from torch import Tensor
from torch.nn.functional import avg_pool2d


@cache
def _cosines(count: int) -> Tensor:
    return torch.from_numpy(dct(np.eye(count), norm="ortho", axis=0))


def cosine_terms(images: Tensor) -> Tensor:
    """The orthonormal cosine transform, from (rows, columns, channels) to (rows · columns, channels)."""
    rows, columns, channels = images.shape
    down = (_cosines(rows).to(images) @ images.reshape(rows, -1)).reshape(rows, columns, channels)
    return (_cosines(columns).to(images) @ down).reshape(-1, channels)


def frequencies(pixels: tuple[int, int]) -> Tensor:
    """The frequency of each of the `cosine_terms`, in half cycles across the photo."""
    rows, columns = (torch.arange(count, dtype=torch.float32) for count in pixels)
    return rows[:, None].hypot(columns).flatten()


def estimate_noise(photo: Tensor) -> float:
    """The standard deviation of a photo's white noise, from its finest detail, of which a soft shadow has none."""
    rows, columns, _ = photo.shape
    finest = cosine_terms(photo.double()).reshape(photo.shape)[rows // 2 :, columns // 2 :].flatten(0, 1)
    # The median ignores the few terms that hard edges reach; 0.6745 is the median size of a unit Gaussian.
    return float((finest.abs().median(dim=0).values / 0.6745).square().mean().sqrt())


def local_power(residual: Tensor) -> Tensor:
    """The mean square of a (rows, columns, 3) residual around each of its cosine terms."""
    power = cosine_terms(residual.double()).square().mean(dim=1).reshape(1, *residual.shape[:2])
    # Straight edges put their errors in single rows or columns of the spectrum, so look along each.
    across = avg_pool2d(power, (1, 9), stride=1, padding=(0, 4), count_include_pad=False)
    down = avg_pool2d(power, (9, 1), stride=1, padding=(4, 0), count_include_pad=False)
    return torch.maximum(across, down).flatten()


def smooth_basis(matrix: Tensor, pixels: tuple[int, int], fewer: tuple[int, int]) -> Tensor:
    """A transport matrix for `fewer` emitter pixels, which are interpolated by cosines and not drawn as blocks.

    Blocks would fit a picture better when it lines up with them, and so bias the search for an occluder's place.
    """
    down, across = (
        (_cosines(old)[:new].T @ _cosines(new) * (old / new) ** 0.5).to(matrix)
        for old, new in zip(pixels, fewer, strict=True)
    )
    return (down.T @ (matrix.unflatten(1, pixels) @ across)).flatten(1)
