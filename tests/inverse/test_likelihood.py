import pytest
import torch

from softshadow.inverse.likelihood import Likelihood, background_terms, term_variances
from softshadow.inverse.spectrum import cosine_terms

PIXELS, BACKGROUND = (5, 7), (0.3, 0.1)
VARIANCES = term_variances(torch.tensor(0.01, dtype=torch.float64), PIXELS, model_error=0.05)


def random(*shape, seed=0):
    return torch.randn(*shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


def test_the_cost_and_the_background_are_those_of_the_whole_covariance():
    residual, extra = random(3, *PIXELS), random(2, *PIXELS, seed=1)
    likelihood = Likelihood(VARIANCES, None, BACKGROUND, (extra, [0.2, 0.02]))
    images = torch.cat([background_terms(PIXELS, 1)[0], extra]).flatten(1)
    images = images * torch.tensor([0.3, 0.1, 0.1, 0.2, 0.02])[:, None]
    basis = cosine_terms(torch.eye(35, dtype=torch.float64).view(35, *PIXELS)).flatten(1)
    solved = torch.linalg.solve(basis * VARIANCES.flatten() @ basis.T + images.T @ images, residual.flatten(1).T).T
    assert likelihood.cost(residual) == pytest.approx(float((solved * residual.flatten(1)).sum() / 2))
    torch.testing.assert_close(likelihood.background(residual).flatten(1), solved @ images.T @ images)


def test_masked_pixels_ask_nothing_and_the_adjoint_is_the_transpose():
    mask, residual, numbers = random(*PIXELS) < 0.5, random(3, *PIXELS, seed=1), random(3, 35, seed=2)
    likelihood = Likelihood(VARIANCES, mask, BACKGROUND)
    whitened = likelihood.whiten(residual)
    torch.testing.assert_close(likelihood.whiten(residual.where(mask, 99)), whitened)
    torch.testing.assert_close((whitened * numbers).sum(), (residual * likelihood.adjoint(numbers)).sum())
