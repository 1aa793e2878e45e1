import numpy as np
import pytest
import torch
import trimesh
from torch.nn.functional import normalize

from softshadow.models.planes import CUBE_SIDE
from softshadow.models.sdf import zero_surface

GRID = np.stack(np.meshgrid(*[np.linspace(-CUBE_SIDE / 2, CUBE_SIDE / 2, 40)] * 3, indexing="ij"), -1)


def test_a_ball_is_meshed_in_its_place_and_facing_out():
    centre = np.array([0.1, -0.2, 0.0])
    mesh = zero_surface(np.linalg.norm(GRID - centre, axis=-1) - 0.3)
    np.testing.assert_allclose(mesh.bounds, [centre - 0.3, centre + 0.3], atol=0.002)
    assert trimesh.Trimesh(mesh.vertices, mesh.faces).volume == pytest.approx(4 / 3 * np.pi * 0.3**3, rel=0.02)


def test_a_surface_that_leaves_the_cube_is_closed():
    mesh = zero_surface(GRID[..., 2] - 0.01)
    assert trimesh.Trimesh(mesh.vertices, mesh.faces).is_watertight


@pytest.mark.parametrize("field", [GRID[..., 0] + 1, GRID[..., 0] - 1, GRID[..., 0] * np.nan])
def test_no_surface_is_invented(field):
    assert zero_surface(field) is None


def test_the_order_of_points_does_not_matter_and_only_training_is_random(sdf):
    cloud, queries = torch.rand(2, 1, 200, 3) - 0.5
    assert not torch.equal(sdf(cloud, queries)[0], sdf(cloud, queries)[0])
    sdf.eval()
    torch.testing.assert_close(sdf(cloud[:, torch.randperm(200)], queries), sdf(cloud, queries))


@pytest.mark.slow
def test_it_learns_to_mesh_the_ball_that_a_cloud_lies_on(sdf):
    optimiser = torch.optim.Adam(sdf.parameters(), 5e-3)
    for _ in range(150):
        centres = torch.rand(4, 1, 3) * 0.5 - 0.25
        queries = centres + torch.randn(4, 128, 3) * 0.2
        distances, _ = sdf(centres + 0.25 * normalize(torch.randn(4, 64, 3), dim=-1), queries)
        optimiser.zero_grad()
        (distances - ((queries - centres).norm(dim=-1) - 0.25)).abs().mean().backward()
        optimiser.step()
    for centre in torch.tensor([[0.15, -0.15, 0.0], [-0.15, 0.0, 0.15]]):
        mesh = sdf.eval().mesh(centre + 0.25 * normalize(torch.randn(64, 3), dim=-1), resolution=24)
        np.testing.assert_allclose(mesh.centre, centre, atol=0.07)
