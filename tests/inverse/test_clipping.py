from dataclasses import replace

import numpy as np
import pytest
import torch

from softshadow.inverse import alternating
from softshadow.inverse.joint import Guess, JointFit, Stage
from softshadow.physics.layers import Layers

DEPTHS, CELLS = np.array([0.4]), (8, 8)
CLIPPED = torch.zeros(32, 32, dtype=torch.bool)
CLIPPED[20:, :10] = True


@pytest.fixture
def truth():
    occupancy = torch.zeros(1, *CELLS)
    occupancy[0, 2:5, 3:6] = 1
    return Guess(occupancy, DEPTHS, torch.rand(8, 8, 3, generator=torch.Generator().manual_seed(0)))


@pytest.fixture
def photos(small_rig, truth):
    """The truth's photo, and the same with wrong values at the clipped pixels."""
    clean = Layers(small_rig, DEPTHS, CELLS).forward(truth.occupancy, truth.emitter)
    return clean, clean.where(~CLIPPED[..., None], clean / 2)


def test_the_joint_fit_does_not_count_clipped_pixels(small_rig, truth, photos):
    stage = Stage((32, 8), steps=0, rate=0.1, error=0.01, caution=0, emitter_edges=1, occluder_edges=1)

    def misfit(clipped):
        fit = JointFit(small_rig, photos[1], clipped, stage, DEPTHS, CELLS, lit=True)
        return fit.descend(replace(truth, emitter=truth.emitter / fit.brightness), False, lambda: None).misfit

    assert misfit(CLIPPED) < 1e-6 * misfit(None)


def test_the_papers_algorithms_do_not_see_clipped_pixels(small_rig, photos, monkeypatch):
    monkeypatch.setattr(alternating, "STEPS", 3)
    clean, spoilt, unmarked = (
        alternating.alternate(small_rig, photo, clipped, DEPTHS, CELLS, True, 0, lambda: None).emitter
        for photo, clipped in zip((*photos, photos[1]), (CLIPPED, CLIPPED, None), strict=True)
    )
    torch.testing.assert_close(spoilt, clean)
    assert (unmarked - clean).norm() > 0.05 * clean.norm()
