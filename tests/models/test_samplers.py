import math

import pytest
import torch

from softshadow.errors import InputError
from softshadow.models.samplers import reverse_process
from softshadow.models.schedule import CosineSchedule

SCHEDULE = CosineSchedule(256)


def gaussian_denoiser(mean, spread):
    """The exact expected clean point, for points drawn from one Gaussian."""

    def estimate(noisy, times):
        signal, noise = SCHEDULE.levels(times)
        return mean + signal * spread**2 / (signal**2 * spread**2 + noise**2) * (noisy - signal * mean)

    return estimate


def test_the_schedule_is_the_cosine():
    power = [math.cos((time / 256 + 0.008) / 1.008 * math.pi / 2) ** 2 for time in (0, 100)]
    assert SCHEDULE.signal[100] ** 2 == pytest.approx(power[1] / power[0])
    assert SCHEDULE.signal[0] == 1 and 0 < SCHEDULE.signal[256] < 1e-3
    torch.testing.assert_close(SCHEDULE.signal**2 + SCHEDULE.noise**2, torch.ones(257))


@pytest.mark.parametrize(("sampler", "steps"), [("ancestral", 256), ("ddim", 256), ("ddim", 100), ("dpm", 24)])
def test_an_exact_denoiser_gives_the_true_distribution(sampler, steps):
    points = reverse_process(gaussian_denoiser(0.7, 0.5), SCHEDULE, (1, 5000, 3), steps, sampler)
    assert points.mean() == pytest.approx(0.7, abs=0.015) and points.std() == pytest.approx(0.5, rel=0.03)


def test_in_eight_steps_dpm_shrinks_a_cloud_far_less_than_ddim():
    dpm, ddim = (reverse_process(gaussian_denoiser(0, 1), SCHEDULE, (1, 5000, 3), 8, each) for each in ("dpm", "ddim"))
    assert ddim.std() < 0.87 and 0.94 < dpm.std() < 1.03


def test_the_ancestral_sampler_is_ddpm_and_not_the_papers_misprint():
    estimate, shape = gaussian_denoiser(0.7, 0.5), (1, 50, 3)
    generator = torch.Generator().manual_seed(3)
    power, points = SCHEDULE.signal.double() ** 2, torch.randn(shape, generator=generator).double()
    for time in range(256, 0, -1):
        beta = 1 - power[time] / power[time - 1]
        noise = (points - power[time].sqrt() * estimate(points, torch.tensor([time]))) / (1 - power[time]).sqrt()
        points = (points - beta / (1 - power[time]).sqrt() * noise) / (1 - beta).sqrt()
        points += (beta * (1 - power[time - 1]) / (1 - power[time])).sqrt() * torch.randn(shape, generator=generator)
    sampled = reverse_process(estimate, SCHEDULE, shape, 256, "ancestral", generator.manual_seed(3))
    torch.testing.assert_close(sampled, points.float(), rtol=0, atol=1e-3)


@pytest.mark.parametrize(("steps", "sampler"), [(0, "ddim"), (257, "ddim"), (8, "euler")])
def test_bad_steps_or_sampler(steps, sampler):
    with pytest.raises(InputError, match="must be"):
        reverse_process(gaussian_denoiser(0, 1), SCHEDULE, (1, 4, 3), steps, sampler)
