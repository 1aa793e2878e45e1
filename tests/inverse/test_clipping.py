import numpy as np
import pytest
import torch

from softshadow.inverse.measurement import Measurement
from softshadow.inverse.methods.alternating import Alternation, alternate
from softshadow.inverse.methods.voxel_descent import Descent, Scene, Stage
from softshadow.physics import Physics, Voxels

DEPTHS, CELLS = np.array([0.4]), (8, 8)
CLIPPED = torch.zeros(32, 32, dtype=torch.bool)
CLIPPED[20:, :10] = True


@pytest.fixture
def truth():
    occupancy = torch.zeros(1, *CELLS)
    occupancy[0, 2:5, 3:6] = 1
    return Scene(Voxels(occupancy, DEPTHS), torch.rand(8, 8, 3, generator=torch.Generator().manual_seed(0)))


@pytest.fixture
def measure(small_rig, truth):
    """The truth's photo, perhaps with wrong values at the clipped pixels, which no filling has replaced."""
    clean = Physics(small_rig)(truth.emitter, truth.voxels)
    exposure = float(clean.square().mean().sqrt())

    def measure(spoilt, mask):
        photo = clean.where(~CLIPPED[..., None], clean / 2) if spoilt else clean
        return Measurement(small_rig, photo[None] / exposure, mask, torch.zeros(1), (exposure,), (None,))

    return measure


def test_the_voxel_descent_does_not_count_clipped_pixels(truth, measure):
    def misfit(measurement):
        descent = Descent(measurement, Stage(32, 8, steps=0, rate=0.1), True, lambda: None)
        return descent(Scene(truth.voxels, truth.emitter / measurement.exposure[0]), CELLS, False).misfit

    assert misfit(measure(True, ~CLIPPED)) < 1e-6 * misfit(measure(True, None))


def test_the_papers_algorithms_do_not_see_clipped_pixels(measure):
    clean, spoilt, unmarked = (
        alternate(measure(*case), (1, *CELLS), True, 0, Alternation(steps=3), lambda: None).emitter
        for case in ((False, ~CLIPPED), (True, ~CLIPPED), (True, None))
    )
    torch.testing.assert_close(spoilt, clean)
    assert (unmarked - clean).norm() > 0.05 * clean.norm()
