"""Muon (Jordan et al. 2024), with its steps scaled to AdamW's as in Liu et al. (2025).

torch's and timm's both work in bfloat16, which is hundreds of times slower on a CPU that lacks it.
"""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor
from torch.optim import Optimizer

_MOMENTUM, _POWER_MEMORY = 0.95, 0.99
_NARROWEST = 8  # a matrix with fewer rows or columns is treated as a vector
_QUINTIC, _ROUNDS = (3.4445, -4.775, 2.0315), 4


def orthogonalised(matrix: Tensor) -> Tensor:
    """The matrix with each singular value brought near 1, unless it is tiny, by Newton and Schulz's iteration."""
    if len(matrix) > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    first, third, fifth = _QUINTIC
    matrix = matrix / matrix.norm().clamp_min(1e-20)
    for index in range(_ROUNDS):
        gram = matrix @ matrix.T
        if index == 0:  # a closer bound on the largest singular value saves a round
            bound = gram.norm().clamp_min(1e-20)
            matrix, gram = matrix / bound.sqrt(), gram / bound
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=third, alpha=fifth), matrix, beta=first)
    return matrix


class Muon(Optimizer):
    """Matrices and kernels step along their orthogonalised momentum, and the other weights as in AdamW."""

    def __init__(self, weights: Iterable[Tensor], lr: float = 1e-3, weight_decay: float = 0.0) -> None:
        super().__init__(weights, {"lr": lr, "weight_decay": weight_decay})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                for weight in group["params"]:
                    if weight.grad is not None:
                        direction = self._direction(weight.grad, self.state[weight])
                        weight.mul_(1 - group["lr"] * group["weight_decay"]).sub_(direction, alpha=group["lr"])
        return loss

    @staticmethod
    def _direction(gradient: Tensor, state: dict[str, Any]) -> Tensor:
        momentum = state.setdefault("momentum", torch.zeros_like(gradient)).lerp_(gradient, 1 - _MOMENTUM)
        ahead = gradient.lerp(momentum, _MOMENTUM)
        matrix = ahead.reshape(len(ahead), -1)
        if min(matrix.shape) >= _NARROWEST:
            return (0.2 * max(matrix.shape) ** 0.5 * orthogonalised(matrix)).reshape(gradient.shape)
        state["steps"] = state.get("steps", 0) + 1
        power = state.setdefault("power", torch.zeros_like(gradient)).lerp_(gradient.square(), 1 - _POWER_MEMORY)
        return ahead / ((power / (1 - _POWER_MEMORY ** state["steps"])).sqrt() + 1e-8)
