"""What the encoder guesses directly, beside the diffusion: the occluder's pose, its surface's density, the emitter."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from softshadow.models.attention import Attention
from softshadow.models.hybrid import ChannelNorm, ConvolutionBlock
from softshadow.rig import Rig

_MAP_WIDTHS = 64, 32
_POSE_UNIT = 0.15  # about how far each of a pose's numbers varies between scenes


class MapHead(nn.Module):
    """Draws (batch, channels, side, side) from the latent, and from the tokens if their width is given."""

    def __init__(self, latent: int, token_width: int | None, channels: int, side: int) -> None:
        super().__init__()
        coarse, fine = _MAP_WIDTHS
        self.side = side // 4
        self.start = nn.Sequential(
            nn.Linear(latent, self.side**2 * fine), nn.Unflatten(1, (-1, fine)), nn.Linear(fine, coarse)
        )
        self.places = nn.Parameter(0.5 * torch.randn(self.side**2 * coarse))
        self.attention = Attention(coarse, token_width, heads=4) if token_width else None
        self.grow = nn.Sequential(
            ConvolutionBlock(coarse),
            nn.Conv2d(coarse, 4 * fine, 1),
            nn.PixelShuffle(2),
            ConvolutionBlock(fine),
            ChannelNorm(fine),
            nn.Conv2d(fine, 4 * channels, 3, padding=1),
            nn.PixelShuffle(2),
        )

    def forward(self, latent: Tensor, tokens: Tensor | None) -> Tensor:
        cells = self.start(latent)
        cells = cells + self.places.view(cells.shape[1:]).to(cells.dtype)
        if self.attention is not None:
            cells = self.attention(cells, tokens)
        return self.grow(cells.mT.unflatten(2, (self.side, self.side))).float()


class PoseHead(nn.Module):
    """The occluder's centre and size, with their errors.

    A pose is four numbers that a shadow shows almost separately: the occluder's two slopes as seen from the emitter's
    centre, and the logarithms of its depth and of its size over its depth. All are 0 for the middle of the region.
    """

    def __init__(self, rig: Rig, latent: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(latent, latent // 2), nn.SiLU(), nn.Linear(latent // 2, 8))
        region = rig.occluder_region
        self._apex, self._depth = rig.emitter.centre[::2].tolist(), float(region.centre[1])
        self._slopes = ((region.centre - rig.emitter.centre)[::2] / self._depth).tolist()
        self._angle = float((region.high - region.low).max() / 2 / self._depth)

    def forward(self, latent: Tensor) -> tuple[Tensor, Tensor]:
        """The pose (batch, 4), and the mean absolute error to expect of each number."""
        pose, error = self.layers(latent).float().chunk(2, -1)
        return _POSE_UNIT * pose, _POSE_UNIT * (functional.softplus(error) + 0.01)

    def from_box(self, centre: Tensor, size: Tensor) -> Tensor:
        """The pose (..., 4) of a centre (..., 3) and a longest side (...), in metres."""
        depth = centre[..., 1:2]
        slopes = (centre[..., ::2] - centre.new_tensor(self._apex)) / depth - centre.new_tensor(self._slopes)
        return torch.cat([slopes, (depth / self._depth).log(), (size[..., None] / depth / self._angle).log()], -1)

    def to_box(self, pose: Tensor) -> tuple[Tensor, Tensor]:
        """The inverse of `from_box`."""
        depth = self._depth * pose[..., 2:3].exp()
        across = (pose[..., :2] + pose.new_tensor(self._slopes)) * depth + pose.new_tensor(self._apex)
        return torch.cat([across[..., :1], depth, across[..., 1:]], -1), self._angle * depth[..., 0] * pose[
            ..., 3
        ].exp()


def log_density_at(log_density: Tensor, clouds: Tensor) -> Tensor:
    """Read (batch, x, y, z) log probabilities of cells at unit-frame (batch, points, 3). An even density gives 0."""
    side = log_density.shape[-1]
    x, y, z = ((clouds + 0.5) * side).long().clamp(0, side - 1).unbind(-1)
    return log_density.flatten(1).gather(1, (x * side + y) * side + z) + 3 * math.log(side)


def expected_points(density: Tensor, seen: Tensor, spread: Tensor) -> Tensor:
    """Where unit-frame points drawn from `density` (batch, x, y, z) most likely were, on average.

    `seen` (batch, points, 3) are those points plus Gaussian noise of the standard deviation `spread` (batch, 1, 1).
    Each cell counts as a small Gaussian, so the answer is exact, and can be summed one axis at a time.
    """
    side = density.shape[-1]
    centres, own = (torch.arange(side, device=seen.device) + 0.5) / side - 0.5, 1 / (8 * side**2)
    variance = spread**2 + own
    # The floors keep products clear of denormal numbers, which are very slow.
    x, y, z = (-((seen[..., None] - centres) ** 2) / (2 * variance[..., None])).softmax(-1).clamp_min(1e-7).unbind(2)
    density = density.clamp_min(1e-10)
    across = (y @ density.transpose(1, 2).flatten(2)).unflatten(2, (side, side))  # (batch, points, x, z)
    along = (x @ density.flatten(2)).unflatten(2, (side, side))  # (batch, points, y, z)
    chances = torch.stack(
        [x * (across * z[:, :, None]).sum(3), y * (along * z[:, :, None]).sum(3), z * (along * y[..., None]).sum(2)], 2
    )
    cell = (chances * centres).sum(-1) / chances.sum(-1)
    return cell + own / variance * (seen - cell)
