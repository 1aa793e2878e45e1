"""CrossFormer (Wang et al., ICLR 2022), registered with timm as `crossformer_ssd`."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from timm.layers import Mlp, NormMlpClassifierHead, trunc_normal_
from timm.models import build_model_with_cfg, generate_default_cfgs, register_model
from torch import Tensor, nn
from torch.nn import functional


class CrossScaleEmbedding(nn.Module):
    """Embed patches of several sizes around the same centres; larger ones get fewer channels."""

    def __init__(self, inputs: int, width: int, kernels: Sequence[int]) -> None:
        super().__init__()
        stride = kernels[0]
        widths = [width >> (index + 1) for index in range(len(kernels) - 1)]
        widths.append(width - sum(widths))
        self.scales = nn.ModuleList(
            nn.Conv2d(inputs, outputs, kernel, stride, padding=(kernel - stride) // 2)
            for kernel, outputs in zip(kernels, widths, strict=True)
        )
        self.norm = nn.LayerNorm(width)

    def forward(self, image: Tensor) -> Tensor:
        """(batch, inputs, rows, columns) to (batch, rows / stride, columns / stride, width)."""
        scales = [scale(image).permute(0, 2, 3, 1) for scale in self.scales]
        return self.norm(torch.cat(scales, -1))


class DynamicPositionBias(nn.Module):
    """An attention bias that a small network computes from offsets, so that any group fits."""

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.network = nn.Sequential()
        for inputs in (2, width, width):
            self.network.extend([nn.Linear(inputs, width), nn.LayerNorm(width), nn.ReLU()])
        # Softmax ignores a constant, so a bias in the last layer would never learn.
        self.network.append(nn.Linear(width, heads, bias=False))

    def forward(self, rows: int, columns: int, device: torch.device) -> Tensor:
        """The bias (heads, tokens, tokens) for a group of rows × columns tokens."""
        offsets = torch.cartesian_prod(
            torch.arange(1 - rows, rows, device=device),
            torch.arange(1 - columns, columns, device=device),
        )
        row, column = torch.arange(rows, device=device), torch.arange(columns, device=device)
        place = (row[:, None] * (2 * columns - 1) + column).flatten()
        index = place[:, None] - place + len(offsets) // 2
        # Unlike plain indexing, an embedding sums its gradients in a repeatable order.
        return functional.embedding(index, self.network(offsets.float())).permute(2, 0, 1)


class GroupAttention(nn.Module):
    """Self-attention within groups of tokens.

    Short-distance groups are squares of `spacing` neighbours a side. A long-distance group takes
    every `spacing`-th token. Where `spacing` does not divide the map, it is padded and masked.
    """

    def __init__(self, width: int, heads: int, spacing: int, long_distance: bool) -> None:
        super().__init__()
        self.heads, self.spacing, self.long_distance = heads, spacing, long_distance
        self.query_key_value = nn.Linear(width, 3 * width)
        self.position_bias = DynamicPositionBias(max(width // 16, 4), heads)
        self.output = nn.Linear(width, width)

    def forward(self, tokens: Tensor) -> Tensor:
        """(batch, rows, columns, width) to the same."""
        batch, rows, columns, width = tokens.shape
        grouped = self._group(self.query_key_value(tokens))
        _, groups_down, groups_across, group_rows, group_columns, _ = grouped.shape
        groups, size = groups_down * groups_across, group_rows * group_columns
        bias = self.position_bias(group_rows, group_columns, tokens.device)[None]
        if groups * size > rows * columns:
            present = self._group(tokens.new_ones(1, rows, columns, 1)).reshape(groups, 1, 1, size)
            bias = bias.masked_fill(present == 0, -math.inf).repeat(batch, 1, 1, 1)
        query, key, value = grouped.reshape(batch * groups, size, 3, self.heads, -1).permute(2, 0, 3, 1, 4)
        mixed = functional.scaled_dot_product_attention(query, key, value, bias.to(query.dtype))
        mixed = mixed.transpose(1, 2).reshape(*grouped.shape[:-1], width)
        return self.output(self._ungroup(mixed)[:, :rows, :columns])

    def _group(self, tokens: Tensor) -> Tensor:
        """To (batch, groups down, groups across, group rows, group columns, channels)."""
        _, rows, columns, _ = tokens.shape
        down, across = min(self.spacing, rows), min(self.spacing, columns)
        padded = functional.pad(tokens, (0, 0, 0, -columns % across, 0, -rows % down))
        tiles = padded.unflatten(2, (-1, across)).unflatten(1, (-1, down))
        return tiles.permute((0, 2, 4, 1, 3, 5) if self.long_distance else (0, 1, 3, 2, 4, 5))

    def _ungroup(self, groups: Tensor) -> Tensor:
        tiles = groups.permute((0, 3, 1, 4, 2, 5) if self.long_distance else (0, 1, 3, 2, 4, 5))
        return tiles.flatten(3, 4).flatten(1, 2)


class Block(nn.Module):
    """A transformer block on (batch, rows, columns, width)."""

    def __init__(self, width: int, attention: GroupAttention, mlp_ratio: float) -> None:
        super().__init__()
        self.attention = nn.Sequential(nn.LayerNorm(width), attention)
        self.mlp = nn.Sequential(nn.LayerNorm(width), Mlp(width, round(width * mlp_ratio)))

    def forward(self, tokens: Tensor) -> Tensor:
        tokens = tokens + self.attention(tokens)
        return tokens + self.mlp(tokens)


class CrossFormer(nn.Module):
    """Stages of cross-scale embedding, then short- and long-distance attention in turn.

    The defaults are the paper's table. `in_chans`, `num_classes` (here the latent's width),
    `num_features`, `forward_features` and `forward_head` are timm's names.
    """

    def __init__(
        self,
        in_chans: int = 3,
        num_classes: int = 512,
        widths: Sequence[int] = (64, 128, 256, 512),
        depths: Sequence[int] = (2, 4, 8, 2),
        heads: Sequence[int] = (2, 4, 8, 16),
        intervals: Sequence[int] = (8, 4, 2, 1),
        group_size: int = 7,
        stem_kernels: Sequence[int] = (4, 8, 16, 32),
        mlp_ratio: float = 4.0,
    ) -> None:
        super().__init__()
        if not len(widths) == len(depths) == len(heads) == len(intervals):
            raise ValueError("widths, depths, heads and intervals need one entry a stage each")
        self.num_classes, self.num_features = num_classes, widths[-1]
        self.stages = nn.ModuleList()
        for index, (inputs, width) in enumerate(zip([in_chans, *widths], widths, strict=False)):
            stage = nn.Sequential(CrossScaleEmbedding(inputs, width, (2, 4) if index else stem_kernels))
            for block in range(depths[index]):
                long_distance = block % 2 == 1
                spacing = intervals[index] if long_distance else group_size
                attention = GroupAttention(width, heads[index], spacing, long_distance)
                stage.append(Block(width, attention, mlp_ratio))
            self.stages.append(stage)
        self.head = NormMlpClassifierHead(widths[-1], num_classes)
        for name, module in self.stages.named_modules():
            if isinstance(module, nn.Linear) and "position_bias" not in name:
                trunc_normal_(module.weight, std=0.02)
                nn.init.zeros_(module.bias)

    def forward_features(self, image: Tensor) -> Tensor:
        """(batch, in_chans, rows, columns) to the last stage's map, channels first."""
        for stage in self.stages:
            image = stage(image).permute(0, 3, 1, 2)
        return image

    def forward_head(self, features: Tensor, pre_logits: bool = False) -> Tensor:
        """Average the map, and project it to (batch, num_classes)."""
        return self.head(features, pre_logits=pre_logits)

    def forward(self, image: Tensor) -> Tensor:
        return self.forward_head(self.forward_features(image))


# timm looks this name up in the module that registers a model.
default_cfgs = generate_default_cfgs({"crossformer_ssd": {"input_size": (3, 128, 128), "num_classes": 512}})


@register_model
def crossformer_ssd(pretrained: bool = False, **options: Any) -> nn.Module:
    """The paper's photo encoder."""
    return build_model_with_cfg(CrossFormer, "crossformer_ssd", pretrained, **options)
