import pytest
import torch

from softshadow.training.module import Optimiser
from softshadow.training.muon import Muon, orthogonalised


@pytest.mark.parametrize("shape", [(16, 40), (40, 16)])
def test_singular_values_come_near_one_and_the_vectors_stay(shape):
    torch.manual_seed(0)
    left, _, right = torch.linalg.svd(torch.randn(shape), full_matrices=False)
    middle = left.T @ orthogonalised(left * torch.logspace(-3, -4.5, 16) @ right) @ right.T
    assert 0.6 < middle.diag().min() < middle.diag().max() < 1.3
    torch.testing.assert_close(middle, middle.diag().diag(), rtol=0, atol=1e-3)
    assert not orthogonalised(torch.zeros(shape)).any()


def test_it_fits_matrices_and_vectors_alike():
    torch.manual_seed(0)
    truth, layer, inputs = torch.nn.Linear(12, 10), torch.nn.Linear(12, 10), torch.randn(64, 12)
    optimiser = Muon(layer.parameters(), lr=0.02)
    for _ in range(300):
        optimiser.zero_grad()
        (layer(inputs) - truth(inputs).detach()).square().mean().backward()
        optimiser.step()
    torch.testing.assert_close(layer.state_dict(), truth.state_dict(), rtol=0, atol=0.03)


def test_the_cooldown_is_linear_and_stays_down():
    schedule = Optimiser(learning_rate=1, cooldown=(10, 20))
    assert [schedule.rate(step) for step in (5, 10, 15, 20, 99)] == pytest.approx([1, 1, 0.505, 0.01, 0.01])
