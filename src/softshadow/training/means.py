"""Running means of a run's figures, over all ranks."""

from typing import Any

import torch
from torch import Tensor, nn
from torchmetrics import Metric


class MeanWhere(Metric):
    """The mean of chosen values.

    torchmetrics' MeanMetric either makes the GPU wait at each update to look for NaN, or ignores its weights.
    """

    full_state_update = False
    sums: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.add_state("sums", torch.zeros(2, dtype=torch.float64), dist_reduce_fx="sum")

    def update(self, values: Tensor, chosen: Tensor | None = None) -> None:
        chosen = torch.ones_like(values, dtype=torch.bool) if chosen is None else chosen
        self.sums += torch.stack([values.detach().where(chosen, 0).sum(), chosen.sum()])

    def compute(self) -> Tensor:
        """NaN if none was chosen."""
        return self.sums[0] / self.sums[1]


class Means(nn.ModuleDict):
    """Named torchmetrics that move with their module, and are read and reset together."""

    def __getitem__(self, name: str) -> Any:
        return super().__getitem__(name)

    def take(self, prefix: str) -> dict[str, float]:
        """Each metric's value over all ranks; it then starts afresh."""
        values = {prefix + name: float(self[name].compute()) for name in self}
        for name in self:
            self[name].reset()
        return values
