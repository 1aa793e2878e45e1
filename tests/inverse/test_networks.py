import numpy as np
import pytest
import torch

from softshadow import InputError, simulate
from softshadow.factory.shapes import make_shape
from softshadow.inverse.networks import Networks, load_networks
from softshadow.metrics import emitter_psnr
from softshadow.models.settings import SSDSettings
from softshadow.models.ssd import SoftShadowDiffusion
from softshadow.rig import DEFAULT_RIG

PIXELS = {"wall": {"pixels": (40, 48)}, "emitter": {"pixels": (12, 16)}}
LAPTOP = DEFAULT_RIG.replace(
    distance=0.6,
    emitter={"x": (0, 0.3), "z": (0.02, 0.21)},
    wall={"x": (0.1, 0.7), "z": (-0.1, 0.45)},
    occluder_region={"x": (0.14, 0.36), "y": (0.17, 0.33), "z": (0.03, 0.25)},
).replace(**PIXELS)
CENTRED_WALL = LAPTOP.replace(wall={"x": (-0.15, 0.45)}, occluder_region={"x": (0.06, 0.28)})
SYMMETRIC = CENTRED_WALL.replace(occluder_region={"x": (0.04, 0.26)})


@pytest.fixture(scope="module")
def networks():
    return load_networks(None, None, with_sdf=False)


def scene(rig):
    occluder = make_shape("ball", np.random.default_rng(0)).placed(rig.occluder_region.centre + 0.015, 0.1)
    emitter = np.zeros((*rig.emitter.pixels, 3), np.float32)
    emitter[1:6, 2:7], emitter[6:11, 8:15, :2] = (0.2, 0.3, 1), 1
    return occluder, emitter, torch.from_numpy(simulate(occluder, emitter, rig))


def guess(networks, rig, photo, seed=0):
    return networks.first_guess(rig, photo, 2, torch.Generator().manual_seed(seed), points=128, steps=4)


def moved(rig, scale, shift):
    """The rig with each point p at `scale` · p + `shift`."""

    def part(section, axes):
        edges = {axis: np.array(getattr(section, axis)) for axis in axes}
        return {axis: (edges[axis] * scale["xyz".index(axis)] + shift["xyz".index(axis)]).tolist() for axis in axes}

    return rig.replace(
        distance=rig.distance * scale[1],
        emitter=part(rig.emitter, "xz"),
        wall=part(rig.wall, "xz"),
        occluder_region=part(rig.occluder_region, "xyz"),
    )


def test_the_shipped_weights_find_the_scene_in_another_rig(networks):
    occluder, emitter, photo = scene(LAPTOP)
    found = guess(networks, LAPTOP, photo)
    assert found.clouds.shape == (2, 128, 3)
    assert np.linalg.norm(found.clouds.mean((0, 1)).numpy() - occluder.centre) < 0.03
    assert emitter_psnr(found.emitters.mean(0), emitter) > emitter_psnr(np.ones_like(emitter), emitter) + 2
    assert ((found.errors > 0) & (found.errors < 0.3)).all()


@pytest.mark.parametrize("rig", [LAPTOP, CENTRED_WALL, SYMMETRIC])
@pytest.mark.parametrize(
    ("scale", "shift"), [((1, 1, 1), (-3.7, 0, 1.3)), ((7, 7, 7), (0, 0, 0)), ((-1, 1, 1), (0.4, 0, 0))]
)
def test_moving_scaling_or_mirroring_the_rig_changes_the_guess_by_only_that(networks, rig, scale, shift):
    photo, flips = scene(rig)[2], [-2] if scale[0] < 0 else []
    first, second = guess(networks, rig, photo), guess(networks, moved(rig, scale, shift), 5 * photo.flip(flips))
    assert torch.allclose((second.clouds - torch.tensor(shift)) / torch.tensor(scale), first.clouds, atol=2e-4)
    assert torch.allclose(second.emitters.flip(flips), first.emitters, atol=5e-3)
    assert torch.allclose(second.errors, first.errors, atol=1e-3)


def test_the_seed_alone_decides_the_draws(networks):
    photo = scene(LAPTOP)[2]
    first, again, other = (guess(networks, LAPTOP, photo, seed).clouds for seed in (0, 0, 1))
    assert torch.equal(first, again)
    assert not torch.allclose(first, other, atol=1e-3)


def test_a_network_with_no_heads_from_any_rig_gives_shapes_in_the_region():
    settings = SSDSettings(photo_size=32, backbone="hybrid", latent=16, base_channels=8, multipliers=[1], heads=1)
    networks = Networks(SoftShadowDiffusion(moved(LAPTOP, (-3, 3, 3), (0, 0, 0)), settings), None)
    rig = DEFAULT_RIG.replace(**PIXELS)
    found, region = guess(networks, rig, scene(rig)[2]), rig.occluder_region
    centre = found.clouds.mean((0, 1)).numpy()
    assert ((region.low < centre) & (centre < region.high)).all()
    assert torch.equal(found.emitters, torch.ones(2, 12, 16, 3))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"wall": {"x": (5, 6)}}, "nothing in occluder_region"),
        ({"wall": {"z": (0.1, 0.12)}}, "along z"),
        ({"emitter": {"x": (0.15, 0.16)}}, "along x"),
    ],
)
def test_a_rig_past_the_limits_is_refused_with_the_reason(networks, change, cause):
    assert networks.objection(LAPTOP) is None
    assert cause in networks.objection(LAPTOP.replace(**change))
    with pytest.raises(InputError, match=cause):
        guess(networks, LAPTOP.replace(**change), torch.ones(40, 48, 3))
