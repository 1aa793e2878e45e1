"""How probable a residual is: noise, the model's error and a smooth background, as one Gaussian.

    photo − fit = background + noise + the model's error

A model's error is never white, so each cosine term has a variance of its own. The background, and any other nuisance
that is linear, is a few images with Gaussian coefficients. Marginalising them adds a low-rank part to the covariance.
"""

from collections.abc import Sequence
from functools import cache

import torch
from torch import Tensor

from softshadow.inverse.spectrum import cosine_images, cosine_terms, frequencies
from softshadow.physics.sensor import smooth_terms

FINEST_NOISE = 1e-3  # of the photo's RMS: no model is better than this, even of a photo without noise
VAGUE = 10.0  # of the photo's RMS: a deviation that leaves a background or a nuisance free


class Likelihood:
    """−log p(residual) = ½‖whiten(residual)‖² + a constant, for channel-first images (..., rows, columns).

    `variances` are those of the cosine terms, (rows, columns), and set the dtype and the device. An infinite one drops
    its term. If they are (channels, rows, columns), images are (..., channels or 1, rows, columns).
    Pixels outside the `mask` count as zero in both photo and fit, and so ask nothing.
    `background` has the prior's standard deviation for each degree of a polynomial, from the constant up.
    `nuisance` is further images, (terms, rows, columns) or (channels, terms, rows, columns), and their deviations.
    Each channel has coefficients of its own.
    """

    def __init__(
        self,
        variances: Tensor,
        mask: Tensor | None = None,
        background: Sequence[float] | Tensor = (),
        nuisance: tuple[Tensor, Sequence[float] | Tensor] | None = None,
    ) -> None:
        self.weights, self._mask = variances.rsqrt(), mask
        images, degrees = background_terms((variances.shape[-2], variances.shape[-1]), len(background) - 1)
        self.images, deviations = images.to(variances), torch.as_tensor(background)[degrees].to(variances)
        if nuisance is not None:
            shared = self.images.expand(*nuisance[0].shape[:-3], -1, -1, -1)
            self.images = torch.cat([shared, nuisance[0].to(variances)], dim=-3)
            deviations = torch.cat([deviations, torch.as_tensor(nuisance[1]).to(variances)])
        # With these rows T, the weighted terms have the covariance I + TᵀT, whose inverse root is I − basisᵀ basis.
        rows = (self.terms(self.images) * self.weights.unsqueeze(-3)).flatten(-2).double() * deviations[:, None]
        powers, axes = torch.linalg.eigh(rows @ rows.mT)
        rows, roots = axes.mT @ rows, (1 + powers.clamp(min=0)[..., None]).sqrt()
        self._basis = (rows / (roots * (1 + roots)).sqrt()).to(variances)
        self._solver = (deviations[:, None] * axes @ (rows / roots**2)).to(variances)

    def terms(self, images: Tensor) -> Tensor:
        """The cosine terms of the valid pixels, not yet weighted."""
        return cosine_terms(images if self._mask is None else images * self._mask)

    def whiten(self, images: Tensor) -> Tensor:
        """(..., rows · columns) numbers, which for a true fit's residual are independent unit Gaussians."""
        return self._shrunk((self.terms(images) * self.weights).flatten(-2))

    def adjoint(self, whitened: Tensor) -> Tensor:
        """The transpose of `whiten`. The gradient of `cost` is adjoint(whiten(residual))."""
        images = cosine_images(self._shrunk(whitened).unflatten(-1, self.weights.shape[-2:]) * self.weights)
        return images if self._mask is None else images * self._mask

    def cost(self, residual: Tensor) -> Tensor:
        """In nats, summed over all its channels."""
        return self.whiten(residual).square().sum() / 2

    def coefficients(self, residual: Tensor) -> Tensor:
        """The most probable (..., terms) amounts of `images` in a residual: the background's, then the nuisance's."""
        return torch.einsum("...n,...kn->...k", (self.terms(residual) * self.weights).flatten(-2), self._solver)

    def background(self, residual: Tensor) -> Tensor:
        """The most probable background in a residual, with the nuisance, at every pixel."""
        return torch.einsum("...k,...krc->...rc", self.coefficients(residual), self.images)

    def _shrunk(self, weighted: Tensor) -> Tensor:
        if not self._basis.numel():
            return weighted
        amounts = torch.einsum("...n,...kn->...k", weighted, self._basis)
        return weighted - torch.einsum("...k,...kn->...n", amounts, self._basis)


def term_variances(noise: Tensor, pixels: tuple[int, int], model_error: float = 0.0, knee: float = 4.0) -> Tensor:
    """noise² + model_error² / √(1 + (k/knee)²) for each term of frequency k, in half cycles across the photo.

    Both are standard deviations, as shares of the photo's RMS. One `noise` gives (rows, columns); one for each channel
    gives (channels, rows, columns).
    """
    error = model_error**2 * (1 + (frequencies(pixels).to(noise) / knee) ** 2).rsqrt()
    return noise.squeeze().clamp(min=FINEST_NOISE)[..., None, None] ** 2 + error


@cache
def background_terms(pixels: tuple[int, int], degree: int) -> tuple[Tensor, Tensor]:
    """Orthogonal polynomials with a mean square of 1, float64 (terms, rows, columns), and the degree of each."""
    degrees = torch.arange(min(degree + 1, *pixels))
    degrees = degrees.repeat_interleave(degrees + 1)
    basis, triangle = torch.linalg.qr(smooth_terms(pixels, max(degree, 0)).flatten(0, 1)[:, : len(degrees)])
    return (basis * triangle.diagonal().sign() * len(basis) ** 0.5).T.unflatten(1, pixels).contiguous(), degrees
