"""What a camera adds to the light of the hidden scene: noise, and a smooth background.

Photos are (..., rows, columns, 3). A ratio is in dB, against each photo's own mean square; it is a number, or a
tensor with one value for each photo. A generator must be on the photos' device.
"""

import math

import torch
from torch import Generator, Tensor

from softshadow.errors import InputError
from softshadow.rig import cell_centres

MAX_DECIBELS = 300


def add_noise(photo: Tensor, snr: float | Tensor, generator: Generator | None = None) -> Tensor:
    """Add white Gaussian noise, with SNR = 10 log₁₀(mean signal² / noise variance)."""
    return photo + _level(photo, snr) * _normal(photo.shape, photo, generator)


def add_background(photo: Tensor, sbr: float | Tensor, generator: Generator | None = None) -> Tensor:
    """Add tinted light that slopes and curves gently, with SBR = 10 log₁₀(mean signal² / mean background²)."""
    batch, (rows, columns) = photo.shape[:-3], photo.shape[-3:-1]
    terms = smooth_terms((rows, columns), 2).to(photo)
    strengths = photo.new_tensor([0.0, 0.25, 0.25, 0.05, 0.05, 0.05])
    # Clamped so that the terms, each within ±1, never outweigh the constant: light is not negative.
    weights = _normal((*batch, 6), photo, generator).div(2).clamp(-1, 1) * strengths * 1.5
    shape = 1 + torch.einsum("rct,...t->...rc", terms, weights)
    background = shape[..., None] * (0.2 * _normal((*batch, 1, 1, 3), photo, generator)).exp()
    return photo + background * _level(photo, sbr) / _root_mean_square(background)


def degrade(photo: Tensor, snr: float | None, sbr: float | None, generator: Generator | None = None) -> Tensor:
    """Add a background and noise, where asked for. Both ratios are against the clean photo."""
    for name, ratio in ("snr", snr), ("sbr", sbr):
        if ratio is not None and ratio != math.inf and not abs(ratio) <= MAX_DECIBELS:
            raise InputError(f"{name} = {ratio}: must be within ±{MAX_DECIBELS} dB")
    lit = photo if sbr is None else add_background(photo, sbr, generator)
    return lit if snr is None else lit + (add_noise(photo, snr, generator) - photo)


def smooth_terms(pixels: tuple[int, int], degree: int) -> Tensor:
    """The monomials 1, u, w, u², uw, … up to `degree`, float64 (rows, columns, terms), with u and w in −1..1."""
    w, u = torch.meshgrid([torch.from_numpy(cell_centres((-1, 1), count)) for count in pixels], indexing="ij")
    return torch.stack([u ** (total - k) * w**k for total in range(degree + 1) for k in range(total + 1)], dim=-1)


def _normal(shape: tuple[int, ...], like: Tensor, generator: Generator | None) -> Tensor:
    return torch.randn(shape, generator=generator, dtype=like.dtype, device=like.device)


def _root_mean_square(images: Tensor) -> Tensor:
    return images.square().mean(dim=(-3, -2, -1), keepdim=True).sqrt()


def _level(photo: Tensor, ratio: float | Tensor) -> Tensor:
    """The amplitude that lies `ratio` dB under each photo's."""
    decibels = torch.as_tensor(ratio, dtype=photo.dtype, device=photo.device)
    return _root_mean_square(photo) * 10 ** (-decibels[..., None, None, None] / 20)
