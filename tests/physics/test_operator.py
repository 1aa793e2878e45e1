import numpy as np
import pytest
import torch
import trimesh

from softshadow import InputError, simulate
from softshadow.geometry.mesh import Mesh
from softshadow.physics import Physics, RayGrid, Solid, Voxels
from softshadow.physics.visibility import shadow_mask, unpack
from softshadow.rig import DEFAULT_RIG, cell_centres

RIG = DEFAULT_RIG.replace(
    emitter={"pixels": (5, 6), "view_exponents": {"horizontal": 2, "vertical": 7}},
    wall={"pixels": (20, 37), "vignetting": 0.3, "colour_mix": [[1, 0.3, 0], [0.1, 0.9, 0.2], [0, 0.2, 0.7]]},
)


def ball(centre=(0.35, 0.4, 0.3), size=0.15):
    shape = trimesh.creation.icosphere(3)
    return Mesh(np.array(shape.vertices), np.array(shape.faces)).placed(np.array(centre), size)


def random_images(*shape, seed=0):
    return torch.rand(*shape, 3, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


@pytest.mark.parametrize("falloff", ["lambertian", "quartic"])
@pytest.mark.parametrize("samples", [1, 3])
def test_the_photo_is_the_documented_formula(falloff, samples):
    rig, emitter, d = RIG.replace(emitter={"falloff": falloff}), random_images(5, 6), RIG.distance
    wall_x, wall_z = 0.218 + 0.9 * (np.arange(37) + 0.5) / 37, 0.95 - 0.9 * (np.arange(20) + 0.5) / 20
    source_x = 0.408 - 0.408 * (np.arange(6 * samples) + 0.5) / (6 * samples)
    source_z = 0.3385 - 0.3085 * (np.arange(5 * samples) + 0.5) / (5 * samples)
    z1, x1, z0, x0 = np.meshgrid(wall_z, wall_x, source_z, source_x, indexing="ij")
    dx, dz, u, w = x1 - x0, z1 - z0, (x1 - 0.668) / 0.45, (z1 - 0.5) / 0.45
    light = d**2 / ((dx**2 + dz**2 + d**2) ** 2 if falloff == "lambertian" else dx**4 + dz**4 + d**4)
    light *= np.cos(np.arctan(dx / d)) ** 2 * np.cos(np.arctan(dz / d)) ** 7 * (1 - 0.3 * (u**2 + w**2) / 2)
    light *= 0.408 * 0.3085 / (30 * samples**2) / np.pi * ~unpack(shadow_mask(rig, ball(), source_x, source_z), 37)
    sources = emitter.numpy().repeat(samples, 0).repeat(samples, 1)
    expected = np.einsum("rcij,ijk,lk->rcl", light, sources, rig.wall.colour_mix)
    np.testing.assert_allclose(Physics(rig, samples)(emitter, ball()), expected, rtol=1e-5)


class Screen:
    """The least that an occluder of a user's own must be."""

    def __init__(self, opacity):
        self.opacity = opacity

    def transmission(self, rig, samples):
        rays = np.transpose([np.multiply(rig.emitter.pixels, samples), rig.wall.pixels]).ravel()
        return 1 - self.opacity * torch.rand(*rays, dtype=torch.float64, generator=torch.Generator().manual_seed(0))


def solid(values):
    return Solid(10 * values - 7, RayGrid.of_region(RIG, values.shape))


OCCLUDERS = {
    "none": None,
    "mesh": ball(),
    "layer": Voxels(random_images(1, 4)),
    "voxels": Voxels(random_images(3, 4)),
    "solid": solid(random_images(3, 4)),
    "own": Screen(0.7),
}


@pytest.mark.parametrize("occluder", OCCLUDERS.values(), ids=OCCLUDERS)
def test_light_is_linear_batched_and_has_its_transpose_as_adjoint_and_gradient(occluder):
    physics, photos = Physics(RIG, 2), random_images(2, 1, 20, 37, seed=1)
    emitters = random_images(2, 1, 5, 6).requires_grad_()
    lit, (first, second) = physics(emitters, occluder), emitters[:, 0]
    torch.testing.assert_close(physics(2 * first - 3 * second, occluder), 2 * lit[0, 0] - 3 * lit[1, 0])
    product, back = (lit * photos).sum(), physics.adjoint(photos, occluder)
    torch.testing.assert_close(product, (emitters * back).sum(), rtol=1e-6, atol=0)
    torch.testing.assert_close(torch.autograd.grad(product, emitters)[0], back, rtol=1e-6, atol=0)


@pytest.mark.parametrize("kind", [Voxels, solid, lambda values: Screen(values.sum())])
def test_gradients_by_the_occluder_match_finite_differences_both_ways(kind):
    physics, emitter, photo = Physics(RIG, 2), 1e3 * random_images(5, 6), 1e3 * random_images(20, 37)

    def both(values):
        return physics(emitter, kind(values)), physics.adjoint(photo, kind(values))

    assert torch.autograd.gradcheck(both, random_images(2, 2).requires_grad_(), fast_mode=True)


def test_voxels_cast_the_shadow_of_their_own_mesh_and_of_the_ball_that_they_fill():
    rig = RIG.replace(emitter={"pixels": (32, 32)})  # layers are exact only for beams as narrow as their cells
    region, physics, emitter = rig.occluder_region, Physics(rig), random_images(32, 32)
    y, z, x = np.meshgrid(*map(cell_centres, (region.y, region.z[::-1], region.x), (16, 64, 64)), indexing="ij")
    voxels = Voxels(torch.tensor((x - 0.35) ** 2 + (y - 0.4) ** 2 + (z - 0.3) ** 2 < 0.075**2).float())
    photo = physics(emitter, voxels)
    for mesh in voxels.mesh(RIG), ball():
        assert (physics(emitter, mesh) - photo).norm() < 0.08 * (physics(emitter) - photo).norm()


def test_a_solid_casts_the_shadow_of_its_own_mesh_and_of_the_ball_that_it_fills():
    grid, physics, emitter = RayGrid.of_region(RIG, (24, 96, 96)), Physics(RIG), random_images(5, 6)
    found = Solid(torch.tensor(1000 * (0.075 - np.linalg.norm(grid.places - (0.35, 0.4, 0.3), axis=-1))).float(), grid)
    photo = physics(emitter, found)
    for mesh in found.mesh(), ball():
        assert (physics(emitter, mesh) - photo).norm() < 0.03 * (physics(emitter) - photo).norm()


def test_it_is_a_module_with_the_units_and_colours_of_simulate():
    physics, emitter = Physics(RIG), random_images(5, 6).float()
    np.testing.assert_array_equal(physics(emitter, ball()), simulate(ball(), emitter, RIG))
    assert physics.to(torch.float64)(emitter, OCCLUDERS["layer"]).dtype == torch.float64
    assert physics.to("meta")(emitter, OCCLUDERS["voxels"]).is_meta


def test_the_matrix_gives_the_forward_product():
    rig = DEFAULT_RIG.replace(wall={"pixels": (9, 40)})  # several blocks, the last one short
    physics, emitter = Physics(rig, 1), random_images(32, 32)
    expected = physics.matrix(ball()).double() @ emitter.reshape(-1, 3)
    torch.testing.assert_close(physics(emitter, ball()).reshape(-1, 3), expected)


def test_a_wall_that_fills_the_sky_catches_all_the_light():
    rig = DEFAULT_RIG.replace(emitter={"pixels": (1, 1)}, wall={"x": (-30, 30), "z": (-30, 30), "pixels": (400, 400)})
    caught = Physics(rig, 1).matrix().sum() * (60 / 400) ** 2
    assert caught == pytest.approx(rig.emitter.pixel_area, rel=2e-3)


def test_swapping_emitter_and_wall_transposes_the_matrix():
    rig = DEFAULT_RIG.replace(emitter={"pixels": (4, 5)}, wall={"pixels": (6, 7)})
    swapped = rig.replace(
        emitter={"x": [-x for x in rig.wall.x], "z": rig.wall.z, "pixels": (6, 7)},
        wall={"x": [-x for x in rig.emitter.x], "z": rig.emitter.z, "pixels": (4, 5)},
    )
    turned = Mesh(ball().vertices * [-1, -1, 1] + [0, rig.distance, 0], ball().faces)
    there, back = Physics(rig, 1).matrix(ball()), Physics(swapped, 1).matrix(turned)
    assert (there == 0).any()
    torch.testing.assert_close(there / rig.emitter.pixel_area, back.T / swapped.emitter.pixel_area)


def test_a_point_source_casts_the_shadow_where_geometry_puts_it():
    rig = DEFAULT_RIG.replace(emitter={"pixels": (4, 4)})
    emitter = torch.zeros(4, 4, 3)
    emitter[0, 0] = 1  # top left for a person facing the emitter, so high in both x and z
    centre = np.array([0.45, 0.5, 0.4])
    rows, columns = np.nonzero(Physics(rig, 1)(emitter, ball(centre, 0.05))[..., 0].numpy() == 0)
    wall_x, wall_z = rig.wall_points()
    expected = rig.shadow_of(centre, np.array([0.357, 0, 0.3]))
    np.testing.assert_allclose([wall_x[columns].mean(), wall_z[rows].mean()], expected, atol=2e-3)


def test_more_samples_smooth_the_steps_of_the_penumbra():
    rig, emitter = DEFAULT_RIG.replace(emitter={"pixels": (4, 4)}), torch.ones(4, 4, 3)
    coarse, fine = (Physics(rig, n)(emitter, ball()).diff(n=2, dim=1).norm() for n in (1, 6))
    assert fine < coarse / 4


def test_work_past_the_limits_is_refused():
    with pytest.raises(InputError, match="rays"):
        Physics(DEFAULT_RIG, samples=100)
    with pytest.raises(InputError, match="at least 1"):
        Physics(DEFAULT_RIG, samples=0)
    with pytest.raises(InputError, match="fewer pixels"):
        Physics(DEFAULT_RIG.replace(wall={"pixels": (1024, 1024)}), 1).matrix()
