"""Attention among a few tokens, such as those of the encoder's feature map."""

from torch import Tensor, nn


class Attention(nn.Module):
    """Lets each of (batch, queries, width) read (batch, tokens, token width), and adds what it finds.

    Given no tokens, the queries read one another.
    """

    def __init__(self, width: int, token_width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.norm = nn.LayerNorm(width)
        self.query = nn.Linear(width, width)
        self.key_value = nn.Linear(token_width, 2 * width)
        self.output = nn.Linear(width, width)

    def forward(self, features: Tensor, tokens: Tensor | None = None) -> Tensor:
        normed = self.norm(features)
        query = self.query(normed).unflatten(-1, (self.heads, -1)).transpose(1, 2)
        read = self.key_value(normed if tokens is None else tokens)
        key, value = read.unflatten(-1, (2, self.heads, -1)).permute(2, 0, 3, 1, 4)
        # With so few tokens, the fused kernel's gradient is several times slower on a CPU.
        mixed = (query * query.shape[-1] ** -0.5 @ key.mT).softmax(-1).to(value.dtype) @ value
        return features + self.output(mixed.transpose(1, 2).flatten(2))
