"""Images (..., rows, columns) in their orthonormal cosine terms."""

from functools import cache

import numpy as np
import torch
from scipy.fft import dct
from torch import Tensor
from torch.nn.functional import avg_pool2d


@cache
def cosines(count: int) -> Tensor:
    """The matrix of the transform along one axis, float64 (terms, pixels)."""
    return torch.from_numpy(dct(np.eye(count), norm="ortho", axis=0))


def cosine_terms(images: Tensor) -> Tensor:
    return cosines(images.shape[-2]).to(images) @ images @ cosines(images.shape[-1]).to(images).T


def cosine_images(terms: Tensor) -> Tensor:
    """The inverse of `cosine_terms`."""
    return cosines(terms.shape[-2]).to(terms).T @ terms @ cosines(terms.shape[-1]).to(terms)


def frequencies(pixels: tuple[int, int]) -> Tensor:
    """The frequency of each term, (rows, columns), in half cycles across the image."""
    rows, columns = (torch.arange(count, dtype=torch.float32) for count in pixels)
    return rows[:, None].hypot(columns)


def local_power(residual: Tensor, window: int = 9) -> Tensor:
    """The mean square of a (channels, rows, columns) residual over a `window` of terms around each of its own."""
    power = cosine_terms(residual.double()).square().mean(dim=0, keepdim=True)
    # Straight edges put their errors in single rows or columns of the spectrum, so look along each.
    return local_mean(power, (1, window)).maximum(local_mean(power, (window, 1)))[0]


def local_mean(planes: Tensor, window: tuple[int, int]) -> Tensor:
    """Each value of (channels, rows, columns), averaged with its neighbours in a window with odd sides."""
    return avg_pool2d(planes, window, stride=1, padding=(window[0] // 2, window[1] // 2), count_include_pad=False)


def spline_fit(
    images: Tensor, weights: Tensor, terms: int = 32, bending: float = 2e-7, tension: float = 5e-6
) -> Tensor:
    """Minimise Σ weights · (fit − images)² + Σ (bending · k⁴ + tension · k²) · (the fit's term of frequency k)².

    The fit has so many `terms` along each axis. Without tension, a slope would run on across a wide gap.
    """
    down, across = (cosines(count)[:terms].to(images.device) for count in weights.shape)
    weights, shape = weights.double(), (len(down), len(across))
    gram = torch.einsum("aci,ij,bdj->abcd", down[:, None] * down, weights, across[:, None] * across)
    squares = frequencies(shape).to(gram).flatten() ** 2
    gram = gram.reshape(len(squares), -1) + torch.diag(bending * squares**2 + tension * squares + 1e-12)
    target = down @ (images * weights) @ across.T
    solution = torch.linalg.solve(gram, target.reshape(-1, len(gram)).T).T.reshape(target.shape)
    return (down.T @ solution @ across).to(images)
