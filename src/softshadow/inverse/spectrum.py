"""Photos by spatial frequency, where noise and model error can be told apart: noise is white, and error is not."""

from functools import cache

import numpy as np
import torch
from scipy.fft import dct
from torch import Tensor
from torch.nn.functional import avg_pool2d

_SPLINE_TERMS, _STIFFNESS, _TENSION = 32, 2e-7, 5e-6  # without tension, a slope would run on across a wide gap


@cache
def cosines(count: int) -> Tensor:
    return torch.from_numpy(dct(np.eye(count), norm="ortho", axis=0))


def cosine_terms(images: Tensor) -> Tensor:
    """The orthonormal cosine transform, from (rows, columns, channels) to (rows · columns, channels)."""
    rows, columns, channels = images.shape
    down = (cosines(rows).to(images) @ images.reshape(rows, -1)).reshape(rows, columns, channels)
    return (cosines(columns).to(images) @ down).reshape(-1, channels)


def frequencies(pixels: tuple[int, int]) -> Tensor:
    """The frequency of each of the `cosine_terms`, in half cycles across the photo."""
    rows, columns = (torch.arange(count, dtype=torch.float32) for count in pixels)
    return rows[:, None].hypot(columns).flatten()


def estimate_noise(photo: Tensor, clipped: Tensor | None = None) -> float:
    """The standard deviation of a photo's white noise, from its finest detail, of which a soft shadow has none.

    `clipped` pixels have been filled in smoothly, and so bring no noise.
    """
    rows, columns, _ = photo.shape
    share = 1.0 if clipped is None else 1 - float(clipped.float().mean())
    finest = cosine_terms(photo.double()).reshape(photo.shape)[rows // 2 :, columns // 2 :].flatten(0, 1)
    # The median ignores the few terms that hard edges reach; 0.6745 is the median size of a unit Gaussian.
    return float((finest.abs().median(dim=0).values / 0.6745).square().mean().div(share).sqrt())


def local_power(residual: Tensor) -> Tensor:
    """The mean square of a (rows, columns, 3) residual around each of its cosine terms."""
    power = cosine_terms(residual.double()).square().mean(dim=1).reshape(1, *residual.shape[:2])
    # Straight edges put their errors in single rows or columns of the spectrum, so look along each.
    across = avg_pool2d(power, (1, 9), stride=1, padding=(0, 4), count_include_pad=False)
    down = avg_pool2d(power, (9, 1), stride=1, padding=(4, 0), count_include_pad=False)
    return torch.maximum(across, down).flatten()


def smooth_fit(image: Tensor, weights: Tensor) -> Tensor:
    """A smooth fit to a (rows, columns, channels) image, whose pixels count by (rows, columns) `weights`."""
    down, across = (cosines(count)[:_SPLINE_TERMS].to(image.device) for count in weights.shape)
    weights, terms = weights.double(), (len(down), len(across))
    gram = torch.einsum("aci,ij,bdj->abcd", down[:, None] * down, weights, across[:, None] * across)
    squares = frequencies(terms).to(gram) ** 2
    bending = _STIFFNESS * squares**2 + _TENSION * squares
    target = torch.einsum("ai,ijk,bj->abk", down, image * weights[..., None], across).flatten(0, 1)
    solution = torch.linalg.solve(gram.reshape(len(bending), -1) + torch.diag(bending + 1e-12), target)
    return torch.einsum("ai,abk,bj->ijk", down, solution.unflatten(0, terms), across).to(image)


def smooth_basis(matrix: Tensor, pixels: tuple[int, int], fewer: tuple[int, int]) -> Tensor:
    """A transport matrix for `fewer` emitter pixels, which are interpolated by cosines and not drawn as blocks.

    Blocks would fit a picture better when it lines up with them, and so bias the search for an occluder's place.
    """
    down, across = (
        (cosines(old)[:new].T @ cosines(new) * (old / new) ** 0.5).to(matrix)
        for old, new in zip(pixels, fewer, strict=True)
    )
    return (down.T @ (matrix.unflatten(1, pixels) @ across)).flatten(1)
