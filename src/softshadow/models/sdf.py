"""The SDF autoencoder, after Diffusion-SDF (Chou et al. 2023): from a cloud to a closed mesh."""

import math
from itertools import pairwise

import numpy as np
import torch
from skimage.measure import marching_cubes
from torch import Tensor, nn

from softshadow.geometry.mesh import Mesh
from softshadow.models.planes import CUBE_SIDE, PlaneEncoder, read_planes
from softshadow.models.settings import NORM_GROUPS, SDFSettings

# The standard deviation of the latent's prior.
PRIOR_SPREAD = 0.25
_QUERIES_AT_ONCE = 16_384


class VariationalBottleneck(nn.Module):
    """Squeezes the three planes, side by side as channels, through a Gaussian latent."""

    def __init__(self, settings: SDFSettings) -> None:
        super().__init__()
        widths = [3 * settings.plane_channels, *settings.bottleneck_channels]
        self.encoder = nn.Sequential()
        for inputs, width in pairwise(widths):
            halve = nn.Conv2d(inputs, width, 3, stride=2, padding=1)
            self.encoder.extend([halve, nn.GroupNorm(NORM_GROUPS, width), nn.SiLU()])
        self.encoder.append(nn.Conv2d(widths[-1], 2 * settings.latent_channels, 3, padding=1))
        self.decoder = nn.Sequential(nn.Conv2d(settings.latent_channels, widths[-1], 3, padding=1))
        for inputs, width in pairwise(reversed(widths)):
            double = nn.ConvTranspose2d(inputs, width, 4, stride=2, padding=1)
            self.decoder.extend([nn.GroupNorm(NORM_GROUPS, inputs), nn.SiLU(), double])

    def forward(self, planes: Tensor) -> tuple[Tensor, Tensor]:
        """The decoded planes, and each latent's mean KL divergence from the prior, (batch,).

        `planes` is (batch, 3, channels, size, size). Outside training the latent is its mean.
        """
        mean, log_spread = self.encoder(planes.flatten(1, 2)).float().chunk(2, 1)
        # Both are in units of the prior's spread, and start well below it: a latent that is
        # mostly noise teaches the decoder to ignore it.
        log_spread = log_spread.clamp(-8, 8) - 2
        divergence = (mean.square() + (2 * log_spread).exp() - 1) / 2 - log_spread
        latent = mean + log_spread.exp() * torch.randn_like(mean) if self.training else mean
        decoded = self.decoder(latent * PRIOR_SPREAD)
        return decoded.unflatten(1, (3, -1)), divergence.mean((1, 2, 3))


class SDFDecoder(nn.Module):
    """An MLP from a point and its features to a distance; its inputs enter again half-way."""

    def __init__(self, settings: SDFSettings) -> None:
        super().__init__()
        inputs, width = 3 + settings.plane_channels, settings.decoder_channels

        def layers(first: int, count: int) -> nn.Sequential:
            stack = nn.Sequential()
            for index in range(count):
                linear = nn.Linear(width if index else first, width)
                nn.init.kaiming_normal_(linear.weight, nonlinearity="relu")
                stack.extend([linear, nn.ReLU()])
            return stack

        early = math.ceil(settings.decoder_layers / 2)
        self.early = layers(inputs, early)
        self.late = layers(inputs + width, max(settings.decoder_layers - early, 1))
        self.output = nn.Linear(width, 1)

    def forward(self, queries: Tensor, features: Tensor) -> Tensor:
        """(batch, queries, 3) and (batch, queries, channels) to (batch, queries)."""
        inputs = torch.cat([queries * (2 / CUBE_SIDE), features], -1)
        hidden = self.late(torch.cat([inputs, self.early(inputs)], -1))
        # The distances that matter are hundredths of the unit frame.
        return self.output(hidden)[..., 0].float() / 10


class SDFAutoencoder(nn.Module):
    """Predicts the signed distance, negative inside, to the surface that a cloud lies on."""

    def __init__(self, settings: SDFSettings) -> None:
        super().__init__()
        self.settings = settings
        self.trained_steps = 0
        self.encoder = PlaneEncoder(settings)
        self.bottleneck = VariationalBottleneck(settings)
        self.decoder = SDFDecoder(settings)

    def forward(self, clouds: Tensor, queries: Tensor) -> tuple[Tensor, Tensor]:
        """The signed distances (batch, queries), and the latents' KL divergences (batch,).

        `clouds` is (batch, points, 3) and `queries` (batch, queries, 3), in the unit frame.
        """
        planes, divergence = self.bottleneck(self.encoder(clouds))
        return self.decoder(queries, read_planes(planes, queries)), divergence

    @torch.no_grad()
    def mesh(self, cloud: Tensor | np.ndarray, resolution: int = 64) -> Mesh | None:
        """Mesh a unit-frame cloud (points, 3) by marching cubes on a grid of resolution³.

        The mesh is closed and in the unit frame. It is None where the field never changes sign.
        """
        cloud = torch.as_tensor(cloud).to(self.decoder.output.weight)
        # A denser cloud fills more of the planes' cells than any in training did.
        kept = torch.randperm(len(cloud), generator=torch.Generator().manual_seed(0))[: self.settings.points]
        planes, _ = self.bottleneck(self.encoder(cloud[None, kept]))
        axis = torch.linspace(-CUBE_SIDE / 2, CUBE_SIDE / 2, resolution, device=cloud.device)
        chunks = torch.cartesian_prod(axis, axis, axis)[None].split(_QUERIES_AT_ONCE, 1)
        field = torch.cat([self.decoder(chunk, read_planes(planes, chunk)) for chunk in chunks], 1)
        return zero_surface(field.reshape(resolution, resolution, resolution).cpu().numpy())


def zero_surface(field: np.ndarray) -> Mesh | None:
    """The surface where a field (x, y, z), sampled across the planes' cube, crosses zero."""
    if not (np.isfinite(field).all() and field.min() < 0 < field.max()):
        return None
    spacing = CUBE_SIDE / (len(field) - 1)
    # A shell of empty space closes any surface that reaches the cube's sides.
    padded = np.pad(field, 1, constant_values=spacing)
    vertices, faces, _, _ = marching_cubes(padded, 0.0, allow_degenerate=False)
    return Mesh((vertices.astype(np.float64) - 1) * spacing - CUBE_SIDE / 2, faces.astype(np.int64))
