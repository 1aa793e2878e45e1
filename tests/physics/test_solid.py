import numpy as np
import pytest
import torch
import trimesh

from softshadow.geometry.rays import RayGrid, from_rays, to_rays
from softshadow.physics import Physics, Solid
from softshadow.rig import DEFAULT_RIG

RIG = DEFAULT_RIG.replace(emitter={"pixels": (5, 7)}, wall={"pixels": (19, 23)})
GRID = RayGrid.of_region(RIG, (4, 9, 11)).slid(np.array([0.01, -0.02, 0.1]))


def normal(*shape, seed=0):
    return torch.randn(shape, generator=torch.Generator().manual_seed(seed))


def test_ray_coordinates_go_there_and_back():
    places = GRID.places.reshape(-1, 3)
    np.testing.assert_allclose(from_rays(RIG, to_rays(RIG, places)), places)
    np.testing.assert_allclose(GRID.cells(to_rays(RIG, places)), GRID.indices, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_the_kernel_and_its_jacobian_match_the_plain_twin(seed):
    field, change = (4 * normal(*GRID.shape, seed=seed) - 3).clamp(min=-7.9), normal(*GRID.shape, seed=9)
    fast, plain = Solid(field, GRID).cast(RIG), Solid(field.double(), GRID).cast(RIG)
    assert type(fast) is not type(plain)
    torch.testing.assert_close(fast.passed, plain.passed.float(), rtol=0, atol=1e-4)
    light, pull = normal(*fast.passed.shape, seed=7), normal(*fast.passed.shape, seed=8)
    ours, theirs = fast.jacobian(light), plain.jacobian(light.double())
    for found, expected in (
        (ours.forward(change), theirs.forward(change.double())),
        (ours.adjoint(pull), theirs.adjoint(pull.double())),
    ):
        assert (found - expected).norm() < 2e-3 * expected.norm()


def test_autograd_goes_through_the_kernel():
    fields = [(3 * normal(*GRID.shape) - 2).to(dtype).requires_grad_() for dtype in (torch.float32, torch.float64)]
    for field in fields:
        Physics(RIG, 2)(normal(5, 7, 3), Solid(field, GRID)).square().sum().backward()
    assert (fields[0].grad - fields[1].grad).norm() < 2e-3 * fields[1].grad.norm()


def test_a_solid_that_slides_with_its_picture_casts_the_same_shadows():
    field, (x, _, z) = 4 * normal(*GRID.shape), RIG.emitter.centre
    wide, tall = (1.2 * np.ptp(edges) * np.array([-0.5, 0.5]) for edges in (RIG.emitter.x, RIG.emitter.z))
    moved = RIG.replace(emitter={"x": tuple(x - 0.05 + wide), "z": tuple(z + 0.03 + tall)})
    slid = Solid(field, GRID.slid(np.array([0.03, -0.05, np.log(1.2)])))
    torch.testing.assert_close(slid.cast(moved).passed, Solid(field, GRID).cast(RIG).passed, rtol=0, atol=1e-4)


def test_the_mesh_is_closed_and_faces_outward():
    mesh = Solid(4 * normal(*GRID.shape), GRID).mesh()
    shape = trimesh.Trimesh(mesh.vertices, mesh.faces, process=False)
    assert shape.is_watertight and shape.volume > 0
    assert not len(Solid(-torch.ones(GRID.shape), GRID).mesh().faces)
