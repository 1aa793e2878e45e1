"""The forward process: how much of a cloud is left at each timestep."""

import math

import torch
from torch import Tensor, nn


class CosineSchedule(nn.Module):
    """The cosine schedule of Nichol and Dhariwal (2021).

    Timesteps run from 0, the clean cloud, to `timesteps`, the paper's T. A cloud at time t is
    signal · clean + noise · ε, where signal = √ᾱₜ and noise = √(1 − ᾱₜ).
    """

    signal: Tensor
    noise: Tensor

    def __init__(self, timesteps: int) -> None:
        super().__init__()
        self.timesteps = timesteps
        offset, largest_beta = 0.008, 0.999
        progress = torch.linspace(0, 1, timesteps + 1, dtype=torch.float64)
        curve = torch.cos((progress + offset) / (1 + offset) * math.pi / 2) ** 2
        kept = (curve[1:] / curve[:-1]).clamp_min(1 - largest_beta)
        power = torch.cat([kept.new_ones(1), kept.cumprod(0)])
        self.register_buffer("signal", power.sqrt().float(), persistent=False)
        self.register_buffer("noise", (1 - power).sqrt().float(), persistent=False)

    def levels(self, times: Tensor) -> tuple[Tensor, Tensor]:
        """The signal's and the noise's amplitudes, each (batch, 1, 1), at (batch,) times."""
        return self.signal[times, None, None], self.noise[times, None, None]
