"""The reverse process: from noise to a cloud."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Literal

import torch
from torch import Tensor

from softshadow.errors import InputError
from softshadow.models.schedule import CosineSchedule

Sampler = Literal["dpm", "ddim", "ancestral"]

# The share of a step's largest possible fresh noise that each sampler draws: η in the DDIM paper.
_FRESH_NOISE = {"dpm": 0.0, "ddim": 0.0, "ancestral": 1.0}


def reverse_process(
    estimate_clean: Callable[[Tensor, Tensor], Tensor],
    schedule: CosineSchedule,
    shape: tuple[int, int, int],
    steps: int,
    sampler: Sampler,
    generator: torch.Generator | None = None,
) -> Tensor:
    """Draw clouds of `shape`, (batch, points, 3), in `steps` evenly spaced steps.

    `estimate_clean(noisy, times)` gives the expected clean clouds. With every timestep,
    `ancestral` is the paper's sampler, DDPM: its mean is (u − β/√(1 − ᾱ) · ε) / √α. `dpm` is DPM-Solver++(2M)
    (Lu et al. 2022): DDIM with each estimate extrapolated from the last. In few steps, DDIM shrinks a cloud.
    """
    if sampler not in _FRESH_NOISE:
        raise InputError(f"the sampler is {sampler!r}, but must be 'dpm', 'ddim' or 'ancestral'")
    if not 1 <= steps <= schedule.timesteps:
        raise InputError(f"steps is {steps}, but must be from 1 to {schedule.timesteps}")
    device = schedule.signal.device

    def draw() -> Tensor:
        # Drawn where the generator lives, a seed means the same noise on every device.
        source = generator.device if generator else device
        return torch.randn(shape, generator=generator, device=source).to(device)

    signal, noise = schedule.signal.tolist(), schedule.noise.tolist()
    times = [round(schedule.timesteps * step / steps) for step in range(steps, -1, -1)]
    points, earlier = draw(), None
    for now, then in pairwise(times):
        clean = estimate_clean(points, torch.full(shape[:1], now, device=device))
        if sampler == "dpm" and then and now < schedule.timesteps:  # the two end steps are endless in log SNR
            stride, estimate = math.log(signal[then] * noise[now] / (signal[now] * noise[then])), clean
            if earlier:
                clean = clean + (clean - earlier[0]) * stride / (2 * earlier[1])
            earlier = estimate, stride
        direction = (points - signal[now] * clean) / noise[now]
        beta = 1 - (signal[now] / signal[then]) ** 2
        fresh = _FRESH_NOISE[sampler] * noise[then] / noise[now] * beta**0.5
        points = signal[then] * clean + max(noise[then] ** 2 - fresh**2, 0) ** 0.5 * direction
        if fresh:
            points = points + fresh * draw()
    return points
