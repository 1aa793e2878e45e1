import numpy as np
import pytest
import trimesh

from softshadow.geometry.meshing import mesh_cloud


def test_a_fuzzy_sphere_gives_a_closed_surface_on_the_sphere_whatever_the_strays():
    rng = np.random.default_rng(0)
    points = trimesh.util.unitize(rng.normal(size=(4000, 3))) + rng.normal(0, 0.05, (4000, 3))
    points[:3] = 50
    mesh = mesh_cloud(points)
    assert trimesh.Trimesh(mesh.vertices, mesh.faces, process=False).is_watertight
    assert np.abs(np.linalg.norm(mesh.vertices, axis=1) - 1).mean() < 0.06


@pytest.mark.parametrize("sides", [(1, 1, 0), (1, 0, 0), (0, 0, 0)])
def test_a_flat_cloud_still_gives_a_finite_mesh(sides):
    mesh = mesh_cloud(np.random.default_rng(0).random((64, 3)) * sides)
    assert len(mesh.faces) and np.isfinite(mesh.vertices).all()
