import numpy as np
import pytest
import torch
import trimesh

import softshadow
from softshadow.evaluation.baselines import ellipsoid_points, glow_emitter
from softshadow.geometry.meshing import grid_surface, mesh_cloud
from softshadow.inverse.methods.sliding import Slide
from softshadow.metrics import emitter_psnr, f_score, placed_error
from softshadow.physics import Physics, Voxels


@pytest.mark.slow
def test_with_nothing_known_and_no_weights_the_voxel_method_finds_the_scene(scene):
    photo = softshadow.simulate(scene.occluder, scene.emitter, scene.rig, samples=17, snr=50)
    with torch.no_grad():
        result = softshadow.reconstruct(photo, scene.rig, grid=(32, 9, 32))
    points, truth = result.occluder.surface_points(2048), scene.occluder.surface_points(2048, seed=1)
    assert result.method == "voxel"
    assert placed_error(points, truth) < min(12, placed_error(ellipsoid_points(scene.rig), truth) / 2)
    assert f_score(points, truth) > 0.7
    assert emitter_psnr(result.emitter, scene.emitter) > emitter_psnr(glow_emitter((12, 12)), scene.emitter) + 2
    assert "does not fix the occluder's depth" in " ".join(result.notes)
    assert result.warnings == []


@pytest.mark.slow
def test_the_papers_algorithms_fit_the_photo_and_only_the_first_allows_a_background(scene):
    rig = scene.rig.replace(wall={"pixels": (24, 24)})
    photo = softshadow.simulate(scene.occluder, scene.emitter, rig, samples=17, snr=50, sbr=10)
    first, second = (softshadow.reconstruct(photo, rig, method="voxel", algorithm=f"paper-{n}") for n in (1, 2))
    assert first.misfits.result < min(second.misfits.result, first.misfits.without_occluder / 2)
    assert len(first.occluder.faces) > 0


def test_a_slide_keeps_the_photo(scene):
    def photo(occupancy, emitter):
        return Physics(scene.rig)(emitter, Voxels(occupancy, [0.4]))

    occupancy, emitter = torch.zeros(1, 48, 48), torch.from_numpy(scene.emitter).clone()
    occupancy[0, 15:30, 20:33] = 1
    slide = Slide(scene.rig, 0.4, (48, 48), torch.device("cpu"))
    slide.offset += torch.tensor([1.0, -1.0])
    before, unmoved = photo(occupancy, emitter) * slide.factor(), occupancy.clone()
    slide.apply(occupancy, emitter, finish=True)
    assert not slide.offset.any()
    assert (photo(occupancy, emitter) - before).norm() < 0.01 * before.norm()
    assert (photo(unmoved, emitter) - before).norm() > 0.04 * before.norm()


def test_a_grids_surface_is_closed_outward_and_in_place():
    field = np.zeros((4, 5, 6))
    field[:2, 1:4, 3:] = 1
    mesh = grid_surface(field, np.array([1, 2, 3]), np.array([5, 7, 9]), 0.5)
    np.testing.assert_allclose(mesh.bounds, [[1, 3, 6], [3, 6, 9]])
    solid = trimesh.Trimesh(mesh.vertices, mesh.faces)
    assert solid.is_watertight
    assert solid.volume > 0


@pytest.mark.parametrize("count", [512, 4096])
def test_a_cloud_is_meshed_with_no_network(scene, count):
    mesh = mesh_cloud(scene.occluder.surface_points(count))
    assert f_score(mesh.surface_points(2048), scene.occluder.surface_points(2048)) > 0.9
