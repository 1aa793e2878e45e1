from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy.optimize import minimize

import softshadow
from softshadow.inverse.emitter import solve_emitter
from softshadow.inverse.measurement import Measurement, estimate_noise
from softshadow.inverse.priors import differences, minimise_tikhonov, minimise_variation
from softshadow.metrics import emitter_psnr, misfit
from softshadow.physics.operator import Physics, samples_for
from softshadow.physics.sensor import degrade


def noisy(photo, snr, sbr=None):
    return degrade(torch.as_tensor(photo), snr, sbr, torch.Generator().manual_seed(0))


@pytest.fixture(scope="module")
def solve(scene):
    matrix = Physics(scene.rig, samples_for(scene.rig)).matrix(scene.occluder)

    def solve(photo, *arguments, **options):
        measurement = Measurement.of(scene.rig, photo)
        emitter, background, weight = solve_emitter(measurement, matrix, *arguments, **options)
        fit, (exposure,) = (matrix @ emitter.flatten(0, 1)).view_as(background) + background, measurement.exposure
        return SimpleNamespace(emitter=emitter * exposure, fit=fit * exposure, weight=weight)

    return solve


def test_admm_reaches_the_minimum_that_a_general_solver_finds():
    generator = torch.Generator().manual_seed(0)
    matrix, photo = (torch.randn(40, n, dtype=torch.float64, generator=generator) for n in (12, 3))

    def objective(values):
        edges = (differences(values.view(3, 4, 3)).square().sum(dim=(0, 3)) + 1e-10).sqrt().sum()
        return (matrix @ values.view(12, 3) - photo).square().sum() / 2 + 2 * edges

    def with_gradient(values):
        gradient, value = torch.func.grad_and_value(objective)(torch.from_numpy(values))
        return float(value), gradient.numpy()

    general = minimize(with_gradient, np.ones(36), jac=True, bounds=[(0, None)] * 36)
    ours = minimise_variation(matrix.T @ matrix, matrix.T @ photo, (3, 4), 2.0, steps=500)
    assert ours.min() == 0
    assert float(objective(ours)) == pytest.approx(general.fun, abs=0.02)


def test_tikhonov_is_where_its_objective_is_level():
    generator = torch.Generator().manual_seed(0)
    matrix, photo = (torch.randn(40, n, dtype=torch.float64, generator=generator) for n in (12, 3))

    def objective(values):
        prior = differences(values.view(3, 4, 3)).square().sum() + 30 / 12 * values.square().sum()
        return (matrix @ values - photo).square().sum() + 2 * prior

    found = minimise_tikhonov(matrix.T @ matrix, matrix.T @ photo, (3, 4), 2.0)
    assert torch.func.grad(objective)(found).norm() < 1e-9


@pytest.mark.parametrize("snr", [20, 40])
def test_the_noise_is_estimated(scene, snr):
    level = np.sqrt(np.mean(scene.photo**2))
    assert estimate_noise(noisy(scene.photo, snr)) / level == pytest.approx(10 ** (-snr / 20), rel=0.1)


@pytest.mark.parametrize(
    ("prior", "snr", "sbr", "least"),
    [("tv", 50, None, 28), ("tv", 50, 10, 27), ("tv", 25, None, 15), ("tikhonov", 50, 10, 22)],
)
def test_the_emitter_is_recovered_at_its_true_brightness(scene, solve, prior, snr, sbr, least):
    photo = noisy(scene.photo, snr, sbr)
    found = solve(photo, prior)
    assert emitter_psnr(found.emitter, scene.emitter) > least
    assert found.emitter.mean() == pytest.approx(scene.emitter.mean(), rel=0.1)
    assert misfit(found.fit, photo) < np.hypot(10 ** (-snr / 20), 0.01)
    assert prior == "tikhonov" or found.emitter.min() >= 0


@pytest.mark.parametrize("samples", [2, 5])
def test_a_photo_with_no_noise_but_steps_in_its_penumbra_does_not_mislead(scene, solve, samples):
    photo = Physics(scene.rig, samples)(scene.emitter, scene.occluder)
    assert emitter_psnr(solve(photo).emitter, scene.emitter) > 20


def test_the_chosen_weight_beats_far_lower_and_far_higher_ones(scene, solve):
    photo = noisy(scene.photo, 35)
    chosen = solve(photo)
    for factor in 0.02, 50:
        other = solve(photo, weight=chosen.weight * factor)
        assert emitter_psnr(chosen.emitter, scene.emitter) > emitter_psnr(other.emitter, scene.emitter) + 1


def test_the_colour_mix_is_undone(scene):
    rig = scene.rig.replace(wall={"colour_mix": [[0.7, 0.3, 0], [0.1, 0.7, 0.2], [0, 0.35, 0.8]]})
    photo = softshadow.simulate(scene.occluder, scene.emitter, rig, samples=17, snr=55)
    assert emitter_psnr(softshadow.reconstruct(photo, rig, occluder=scene.occluder).emitter, scene.emitter) > 27


@pytest.mark.slow
@pytest.mark.parametrize("exposure", [1e-25, 3, 1e30])
def test_exposure_changes_only_the_brightness(scene, exposure):
    photo = noisy(scene.photo, 40)
    first, second = (softshadow.reconstruct(photo * k, scene.rig, occluder=scene.occluder) for k in (1, exposure))
    np.testing.assert_allclose(second.emitter / np.float32(exposure), first.emitter, atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "mesh", "least"), [("chair", "occluder.obj", 13), ("gate", "occluder.stl", 15.5)])
def test_the_published_captures(shared, name, mesh, least):
    folder = shared / "captures" / name
    result = softshadow.reconstruct(folder / "photo.npy", folder / "rig.yaml", occluder=folder / mesh)
    assert emitter_psnr(result.emitter, np.load(folder / "emitter.npy")) > least
    assert result.warnings == []
