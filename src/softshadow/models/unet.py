"""The denoiser: a UNet of 1D convolutions along a cloud's points."""

import math
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from softshadow.models.attention import Attention
from softshadow.models.settings import NORM_GROUPS, SSDSettings


def sinusoids(times: Tensor, width: int) -> Tensor:
    """Embed (batch,) timesteps as (batch, width)."""
    half = width // 2
    frequencies = torch.exp(torch.arange(half, device=times.device) * (-math.log(10_000) / half))
    angles = times[:, None] * frequencies
    return torch.cat([angles.cos(), angles.sin()], -1)


class SelfAttention(nn.Module):
    """Residual attention between all points of (batch, width, points), by the fused kernel."""

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.norm = nn.GroupNorm(NORM_GROUPS, width)
        self.query_key_value = nn.Linear(width, 3 * width)
        self.output = nn.Linear(width, width)

    def forward(self, features: Tensor) -> Tensor:
        projected = self.query_key_value(self.norm(features).mT)
        query, key, value = projected.unflatten(-1, (3, self.heads, -1)).permute(2, 0, 3, 1, 4)
        mixed = functional.scaled_dot_product_attention(query, key, value)
        return features + self.output(mixed.transpose(1, 2).flatten(2)).mT


class ResidualBlock(nn.Module):
    """Two convolutions, scaled and shifted by the condition; attention too, given `heads`."""

    def __init__(self, inputs: int, width: int, condition: int, heads: int | None) -> None:
        super().__init__()
        self.first = nn.Sequential(
            nn.GroupNorm(NORM_GROUPS, inputs),
            nn.SiLU(),
            nn.Conv1d(inputs, width, 3, padding=1),
            nn.GroupNorm(NORM_GROUPS, width),
        )
        self.scale_shift = nn.Linear(condition, 2 * width)
        self.second = nn.Sequential(nn.SiLU(), nn.Conv1d(width, width, 3, padding=1))
        self.shortcut = nn.Identity() if inputs == width else nn.Conv1d(inputs, width, 1)
        self.attention = SelfAttention(width, heads) if heads else nn.Identity()

    def forward(self, features: Tensor, condition: Tensor) -> Tensor:
        """(batch, inputs, points) and (batch, condition) to (batch, width, points)."""
        scale, shift = self.scale_shift(condition)[..., None].chunk(2, 1)
        change = self.second(torch.addcmul(shift, self.first(features), 1 + scale))
        return self.attention(self.shortcut(features) + change)


class Level(nn.Module):
    """One resolution of the UNet: blocks, then a halving; later a doubling, then blocks."""

    def __init__(self, inputs: int, width: int, below: int, heads: int | None, settings: SSDSettings) -> None:
        super().__init__()

        def blocks(first: int) -> nn.ModuleList:
            return nn.ModuleList(
                ResidualBlock(width if index else first, width, 2 * settings.latent, heads)
                for index in range(settings.blocks)
            )

        self.down_blocks = blocks(inputs)
        self.halve = nn.Conv1d(width, width, 3, stride=2, padding=1)
        self.narrow = nn.Conv1d(below, width, 3, padding=1)
        self.up_blocks = blocks(2 * width)

    def descend(self, features: Tensor, condition: Tensor) -> tuple[Tensor, Tensor]:
        """The halved features, and those that skip the levels below."""
        for block in self.down_blocks:
            features = block(features, condition)
        return self.halve(features), features

    def ascend(self, features: Tensor, skipped: Tensor, condition: Tensor) -> Tensor:
        # An odd length was rounded up on the way down.
        doubled = self.narrow(features).repeat_interleave(2, -1)[..., : skipped.shape[-1]]
        features = torch.cat([doubled, skipped], 1)
        for block in self.up_blocks:
            features = block(features, condition)
        return features


class UNet(nn.Module):
    """The paper's ε_θ. Attention is fixed by depth, so it takes any number of points."""

    def __init__(self, settings: SSDSettings, token_width: int | None = None) -> None:
        super().__init__()
        widths = [settings.base_channels * multiplier for multiplier in settings.multipliers]
        latent, deepest = settings.latent, widths[-1]
        self.embed_time = nn.Sequential(nn.Linear(latent, latent), nn.SiLU())
        self.embed_photo = nn.Sequential(nn.Linear(latent, latent), nn.SiLU())
        self.stem = nn.Conv1d(6 if settings.density_head else 3, widths[0], 1)
        # The heads at each depth, the bottleneck's last.
        heads = [
            settings.heads if height < settings.attention_depths else None for height in range(len(widths), -1, -1)
        ]
        above, below = [widths[0], *widths], [*widths[1:], deepest]
        self.levels = nn.ModuleList(
            Level(above[depth], width, below[depth], heads[depth], settings) for depth, width in enumerate(widths)
        )
        self.bottleneck = nn.ModuleList(
            ResidualBlock(deepest, deepest, 2 * latent, heads[-1]) for _ in range(settings.blocks)
        )
        self.cross_attention = Attention(deepest, token_width, settings.heads) if token_width else None
        self.head = nn.Sequential(nn.GroupNorm(NORM_GROUPS, widths[0]), nn.SiLU(), nn.Conv1d(widths[0], 3, 1))
        # Shuffled neighbours tell a point nothing about itself, so each convolution starts out
        # pointwise and is spared unlearning them.
        for module in self.modules():
            if isinstance(module, nn.Conv1d) and module.kernel_size == (3,):
                with torch.no_grad():
                    module.weight.mul_(torch.tensor([0.0, math.sqrt(3), 0.0]))

    def forward(self, points: Tensor, times: Tensor, latent: Tensor, tokens: Tensor | None = None) -> Tensor:
        """Noisy (batch, points, 3), (batch,) and (batch, latent) to (batch, points, 3).

        With a density head, each point also carries the prediction that follows from the density.
        """
        time = self.embed_time(sinusoids(times, latent.shape[-1]))
        condition = torch.cat([time, self.embed_photo(latent)], -1)
        features, skips = self.stem(points.mT), []
        levels = cast("list[Level]", list(self.levels))
        for level in levels:
            features, skipped = level.descend(features, condition)
            skips.append(skipped)
        if self.cross_attention is not None:
            features = self.cross_attention(features.mT, tokens).mT
        for block in self.bottleneck:
            features = block(features, condition)
        for level in reversed(levels):
            features = level.ascend(features, skips.pop(), condition)
        return self.head(features).mT
