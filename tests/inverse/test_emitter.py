import numpy as np
import pytest
import torch
from scipy.optimize import minimize

import softshadow
from softshadow.inverse.emitter import samples_for, solve_emitter
from softshadow.inverse.linear import LinearModel, differences
from softshadow.inverse.spectrum import estimate_noise
from softshadow.inverse.variation import minimise_variation
from softshadow.metrics import emitter_psnr, misfit
from softshadow.physics.sensor import degrade
from softshadow.physics.transport import Transport


def noisy(photo, snr, sbr=None):
    return degrade(torch.as_tensor(photo), snr, sbr, torch.Generator().manual_seed(0))


@pytest.fixture(scope="module")
def transport(scene):
    return Transport(scene.rig, scene.occluder, samples_for(scene.rig))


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


def test_tikhonov_is_the_regularised_least_squares_solution(scene, transport):
    model = LinearModel(transport.matrix, noisy(scene.photo, 40), (12, 12))
    equations, levels = model.equations(model.variances(0)), model.first_levels(detail=1e6)
    _, fit, _ = model.images(equations.solve(levels))
    # With almost no prior, the residual is orthogonal to every column of the matrix.
    residual = (noisy(scene.photo, 40) - fit).flatten(0, 1)
    assert (transport.matrix.T @ residual).norm() < 1e-3 * transport.matrix.norm() * residual.norm()


@pytest.mark.parametrize("snr", [20, 40])
def test_the_noise_is_estimated(scene, snr):
    level = np.sqrt(np.mean(scene.photo**2))
    assert estimate_noise(noisy(scene.photo, snr)) / level == pytest.approx(10 ** (-snr / 20), rel=0.1)


@pytest.mark.parametrize(
    ("prior", "snr", "sbr", "least"),
    [("tv", 50, None, 28), ("tv", 50, 10, 27), ("tv", 25, None, 15), ("tikhonov", 50, 10, 22)],
)
def test_the_emitter_is_recovered_at_its_true_brightness(scene, transport, prior, snr, sbr, least):
    photo = noisy(scene.photo, snr, sbr)
    found = solve_emitter(transport, photo, prior)
    assert emitter_psnr(found.emitter, scene.emitter) > least
    assert found.emitter.mean() == pytest.approx(scene.emitter.mean(), rel=0.1)
    assert misfit(found.fit, photo) < np.hypot(10 ** (-snr / 20), 0.01)
    assert prior == "tikhonov" or found.emitter.min() >= 0


@pytest.mark.parametrize("samples", [2, 5])
def test_a_photo_with_no_noise_but_steps_in_its_penumbra_does_not_mislead(scene, transport, samples):
    photo = Transport(scene.rig, scene.occluder, samples).forward(torch.from_numpy(scene.emitter))
    assert emitter_psnr(solve_emitter(transport, photo).emitter, scene.emitter) > 20


def test_the_chosen_weight_beats_far_lower_and_far_higher_ones(scene, transport):
    photo = noisy(scene.photo, 35)
    chosen = solve_emitter(transport, photo)
    for factor in 0.02, 50:
        other = solve_emitter(transport, photo, weight=chosen.weight * factor)
        assert emitter_psnr(chosen.emitter, scene.emitter) > emitter_psnr(other.emitter, scene.emitter) + 1


def test_the_colour_mix_is_undone(scene):
    rig = scene.rig.replace(wall={"colour_mix": [[0.7, 0.3, 0], [0.1, 0.7, 0.2], [0, 0.35, 0.8]]})
    photo = softshadow.simulate(scene.occluder, scene.emitter, rig, samples=17, snr=55)
    assert emitter_psnr(softshadow.reconstruct(photo, rig, occluder=scene.occluder).emitter, scene.emitter) > 27


@pytest.mark.parametrize("exposure", [1e-25, 3, 1e30])
def test_exposure_changes_only_the_brightness(scene, exposure):
    photo = noisy(scene.photo, 40)
    first, second = (softshadow.reconstruct(photo * k, scene.rig, occluder=scene.occluder) for k in (1, exposure))
    np.testing.assert_allclose(second.emitter / np.float32(exposure), first.emitter, atol=2e-3)


@pytest.mark.parametrize(("name", "mesh", "least"), [("chair", "occluder.obj", 13), ("gate", "occluder.stl", 15.5)])
def test_the_published_captures(shared, name, mesh, least):
    folder = shared / "captures" / name
    result = softshadow.reconstruct(folder / "photo.npy", folder / "rig.yaml", occluder=folder / mesh)
    assert emitter_psnr(result.emitter, np.load(folder / "emitter.npy")) > least
    assert result.warnings == []
