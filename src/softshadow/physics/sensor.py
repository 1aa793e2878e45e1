"""What a camera adds to the light of the hidden scene: noise, a smooth background, and faults that no rig file names.

Photos are (..., rows, columns, 3). A ratio is in dB, against each photo's own mean square. A ratio or a strength is a
number, or a tensor with one value for each photo. A generator must be on the photos' device.
"""

import math

import torch
from torch import Generator, Tensor

from softshadow.errors import InputError
from softshadow.physics.falloff import corner_share
from softshadow.rig import cell_centres

MAX_DECIBELS = 300
MOTTLE = 0.004  # the standard deviation of the wall's albedo, as a share of its mean
MOTTLE_SCALE = 3.0  # pixels
VIGNETTING = 0.08  # the share of light lost in the corners
CROSSTALK = 0.05  # the share of a channel's light that each other channel records
FAULTY_SNR = 40.0  # dB
FAULTY_SBR = 20.0  # dB


def add_noise(photo: Tensor, snr: float | Tensor, generator: Generator | None = None) -> Tensor:
    """Add white Gaussian noise, with SNR = 10 log₁₀(mean signal² / noise variance)."""
    return photo + _level(photo, snr) * _normal(photo.shape, photo, generator)


def add_background(photo: Tensor, sbr: float | Tensor, generator: Generator | None = None) -> Tensor:
    """Add tinted light that slopes and curves gently, with SBR = 10 log₁₀(mean signal² / mean background²)."""
    batch, (rows, columns) = photo.shape[:-3], photo.shape[-3:-1]
    terms = smooth_terms((rows, columns), 2).to(photo, non_blocking=True)  # so that training never waits for a GPU
    strengths = torch.tensor([0.0, 0.25, 0.25, 0.05, 0.05, 0.05], dtype=photo.dtype).to(photo, non_blocking=True)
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


def add_mottle(
    photo: Tensor, strength: float | Tensor = MOTTLE, generator: Generator | None = None, scale: float = MOTTLE_SCALE
) -> Tensor:
    """Vary the wall's grey albedo, by white noise under a Gaussian blur of `scale` pixels."""
    margin = math.ceil(4 * scale)

    def blur(count: int) -> Tensor:
        """Its rows have unit norm, so that noise keeps its variance."""
        pixels = torch.arange(-margin, count + margin, device=photo.device)
        weights = ((pixels[margin:-margin, None] - pixels).to(photo) / scale).square().div(-2).exp()
        return weights / weights.norm(dim=1, keepdim=True)

    down, across = map(blur, photo.shape[-3:-1])
    noise = _normal((*photo.shape[:-3], down.shape[1], across.shape[1]), photo, generator)
    return photo * (1 + _each(strength, photo) * (down @ noise @ across.T)[..., None])


def add_vignetting(photo: Tensor, strength: float | Tensor = VIGNETTING) -> Tensor:
    """Darken toward the corners, as a rig's `wall.vignetting` does."""
    rows, columns = photo.shape[-3:-1]
    return photo * (1 - _each(strength, photo) * torch.from_numpy(corner_share((rows, columns))).to(photo)[..., None])


def add_crosstalk(photo: Tensor, strength: float | Tensor = CROSSTALK) -> Tensor:
    """Move a share of each channel's light into each of the other two. Grey stays as it is."""
    return photo + _each(strength, photo) * (photo.sum(-1, keepdim=True) - 3 * photo)


def add_camera_faults(
    photo: Tensor, generator: Generator | None = None, snr: float | None = FAULTY_SNR, sbr: float | None = FAULTY_SBR
) -> Tensor:
    """A mottled wall, vignetting, crosstalk, a sloping tinted background and noise, each at its standard strength."""
    return degrade(add_crosstalk(add_vignetting(add_mottle(photo, generator=generator))), snr, sbr, generator)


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
    return _root_mean_square(photo) * 10 ** (-_each(ratio, photo) / 20)


def _each(value: float | Tensor, photo: Tensor) -> Tensor:
    """A number, or one for each photo, in a shape that multiplies the photos."""
    return torch.as_tensor(value, dtype=photo.dtype, device=photo.device)[..., None, None, None]
