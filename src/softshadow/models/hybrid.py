"""A photo encoder that suits a CPU: convolutions while the map is large, then attention over all of it.

It uses none of timm's layers, since importing timm takes longer than a quick reconstruction.
"""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from softshadow.models.attention import Attention

_MAP_SIDE = 8
_SUMMARY_CHANNELS = 24


class ChannelNorm(nn.LayerNorm):
    """Normalises each pixel of (batch, channels, rows, columns)."""

    def forward(self, features: Tensor) -> Tensor:
        return super().forward(features.permute(0, 2, 3, 1)).permute(0, 3, 1, 2)


class ConvolutionBlock(nn.Sequential):
    def __init__(self, width: int) -> None:
        first, second = (nn.Conv2d(width, width, 3, padding=1) for _ in range(2))
        super().__init__(ChannelNorm(width), first, nn.SiLU(), second)

    def forward(self, features: Tensor) -> Tensor:
        return features + super().forward(features)


class GatedBlock(nn.Module):
    """A residual MLP with a SwiGLU gate."""

    def __init__(self, width: int, hidden: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.gate, self.value = (nn.Linear(width, hidden) for _ in range(2))
        self.output = nn.Linear(hidden, width)

    def forward(self, features: Tensor) -> Tensor:
        normed = self.norm(features)
        return features + self.output(functional.silu(self.gate(normed)) * self.value(normed))


class Hybrid(nn.Module):
    """Each of `widths` after the first halves the map. `depth` transformer blocks then work on 8 × 8 tokens.

    The head flattens the map and does not average it: where a shadow falls matters as much as its outline.
    The arguments and methods are named as a timm model's are.
    """

    def __init__(
        self, in_chans: int, num_classes: int, widths: Sequence[int] = (48, 64, 128), depth: int = 4, heads: int = 4
    ) -> None:
        super().__init__()
        self.num_features = last = widths[-1]
        if last % heads:
            raise ValueError(f"the last width, {last}, is not a multiple of {heads} heads")
        self.convolutions = nn.Sequential(nn.Conv2d(in_chans, widths[0], 1), nn.SiLU())
        for inputs, width in pairwise(widths):
            self.convolutions.extend([nn.Conv2d(inputs, width, 3, stride=2, padding=1), ConvolutionBlock(width)])
        self.places = nn.Parameter(0.2 * torch.randn(_MAP_SIDE**2 * last))
        self.blocks = nn.Sequential()
        for _ in range(depth):
            self.blocks.extend([Attention(last, last, heads), GatedBlock(last, 2 * last)])
        self.blocks.append(nn.LayerNorm(last))
        self.head = nn.Sequential(
            nn.Linear(last, _SUMMARY_CHANNELS),
            nn.Flatten(),
            nn.Linear(_MAP_SIDE**2 * _SUMMARY_CHANNELS, num_classes),
            *(GatedBlock(num_classes, 3 * num_classes // 2) for _ in range(2)),
            nn.LayerNorm(num_classes),
        )

    def forward_features(self, image: Tensor) -> Tensor:
        """(batch, in_chans, rows, columns) to tokens (batch, 64, width)."""
        features = self.convolutions(image.contiguous(memory_format=torch.channels_last))
        if features.shape[2:] != (_MAP_SIDE, _MAP_SIDE):
            features = functional.adaptive_avg_pool2d(features, _MAP_SIDE)
        return self.blocks(features.flatten(2).mT + self.places.view(_MAP_SIDE**2, -1).to(features.dtype))

    def forward_head(self, features: Tensor) -> Tensor:
        return self.head(features)
