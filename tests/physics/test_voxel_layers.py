import numpy as np
import pytest
import torch

from softshadow.geometry.mesh import Mesh
from softshadow.physics import Physics, Voxels
from softshadow.rig import DEFAULT_RIG

RIG = DEFAULT_RIG.replace(emitter={"pixels": (4, 5)}, wall={"pixels": (12, 14), "vignetting": 0.2})
CELLS = 3, 4
PHYSICS = Physics(RIG, 1)


def random(*shape, seed=0):
    return torch.rand(*shape, generator=torch.Generator().manual_seed(seed))


def pinspeck(depth, row, column):
    """The paper's A ⊙ V_k: the light that one voxel stops, by the exact kernel and many source points."""
    region = RIG.occluder_region
    left, right = np.linspace(*region.x, CELLS[1] + 1)[column : column + 2]
    top, bottom = np.linspace(*region.z[::-1], CELLS[0] + 1)[row : row + 2]
    corners = np.array([[left, depth, top], [right, depth, top], [right, depth, bottom], [left, depth, bottom]])
    square = Mesh(corners, np.array([[0, 1, 2], [0, 2, 3]]))
    return Physics(RIG, 64).matrix() - Physics(RIG, 64).matrix(square)


@pytest.mark.parametrize("depth", [0.3, 0.5])
def test_a_layer_is_the_papers_sum_over_pinspecks(depth):
    occupancy = random(1, *CELLS)
    stopped = sum(occupancy[0, row, column] * pinspeck(depth, row, column) for row, column in np.ndindex(CELLS))
    ours = PHYSICS.matrix() - PHYSICS.matrix(Voxels(occupancy, [depth]))
    assert (ours - stopped).norm() < 0.01 * stopped.norm()


def test_layers_multiply_so_hidden_voxels_never_make_light_negative():
    depths, occupancy, light = [0.3, 0.4, 0.5], random(3, *CELLS).round(), PHYSICS.matrix()
    each = [
        PHYSICS.matrix(Voxels(layer[None], [depth])) / light for depth, layer in zip(depths, occupancy, strict=True)
    ]
    together = PHYSICS.matrix(Voxels(occupancy, depths))
    torch.testing.assert_close(together / light, each[0] * each[1] * each[2])
    assert together.min() > -1e-9
    assert (1 - sum(1 - one for one in each)).min() < -0.5  # what the paper's sum would give


@pytest.mark.parametrize("depths", [[0.4], [0.3, 0.4, 0.5]])
@pytest.mark.parametrize("rig", [RIG, DEFAULT_RIG.replace(wall={"pixels": (9, 64)}, emitter={"falloff": "quartic"})])
def test_the_fast_product_is_the_matrix_product(rig, depths):
    physics, voxels, emitter = Physics(rig), Voxels(random(len(depths), *CELLS), depths), random(*rig.emitter.pixels, 3)
    expected = physics.matrix(voxels) @ emitter.flatten(0, 1)
    assert (physics(emitter, voxels).flatten(0, 1) - expected).norm() < 1e-4 * expected.norm()


@pytest.mark.parametrize("depths", [[0.4], [0.3, 0.4, 0.5]])
def test_gradients_match_finite_differences(depths):
    weights = random(12, 14, 3, seed=1)
    unknowns = [random(len(depths), *CELLS), random(4, 5, 3)]
    unknowns[0][0, 1] = 1  # opaque cells, where dividing by a transmission would fail

    def loss(occupancy, emitter):
        return (PHYSICS(emitter, Voxels(occupancy, depths)).double() * weights).sum()

    gradients = torch.autograd.functional.jacobian(loss, tuple(unknowns))
    for which, gradient in enumerate(gradients):
        numerical = torch.zeros_like(gradient)
        for index in np.ndindex(gradient.shape):
            moved = [part.clone() for part in unknowns]
            moved[which][index] += 0.5  # the photo is linear in each single unknown, so a large step is exact
            numerical[index] = (loss(*moved) - loss(*unknowns)) / 0.5
        assert (gradient - numerical).norm() < 1e-3 * numerical.norm()
