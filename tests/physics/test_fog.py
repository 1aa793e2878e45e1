import numpy as np
import pytest
import torch
import trimesh

from softshadow.geometry.mesh import Mesh
from softshadow.metrics import misfit
from softshadow.physics import Physics
from softshadow.physics.fog import Fog


@pytest.mark.parametrize("falloff", ["lambertian", "quartic"])
def test_opaque_fog_casts_the_exact_shadow_of_two_plates(small_rig, falloff):
    rig = small_rig.replace(emitter={"falloff": falloff}, wall={"vignetting": 0.2})
    depths, middle, width = torch.tensor([0.35, 0.5]), torch.tensor([0.4, 0.25]), torch.tensor(0.6)
    thickness, plates = torch.zeros(2, 240, 240), []
    for sheet, cells in enumerate(np.array([[[20, 40], [140, 120]], [[100, 80], [200, 220]]])):
        thickness[sheet, cells[0, 0] : cells[1, 0], cells[0, 1] : cells[1, 1]] = 8
        corners = rig.emitter.centre[::2] + (middle.numpy() + (cells / 240 - 0.5) * 0.6) * float(depths[sheet])
        plates.append(
            trimesh.creation.box(bounds=np.insert(corners, 1, depths[sheet].numpy() + np.array([0, 1e-5]), 1))
        )
    both = trimesh.util.concatenate(plates)
    emitter, fog = torch.rand(8, 8, 3, generator=torch.Generator().manual_seed(0)), Fog(rig)
    bare, exact = (Physics(rig, 1)(emitter * fog.brightness, mesh) for mesh in (None, Mesh(both.vertices, both.faces)))
    torch.testing.assert_close(fog.forward(0 * thickness, depths, middle, width, emitter), bare, rtol=1e-4, atol=0)
    assert misfit(fog.forward(thickness, depths, middle, width, emitter), exact) < 0.08 * misfit(bare, exact)
