import pytest
import torch

from softshadow.errors import InputError
from softshadow.models.photo_input import PhotoInput
from softshadow.models.settings import SSDSettings
from softshadow.models.ssd import SCALE
from softshadow.models.unet import SelfAttention, UNet
from softshadow.physics import Physics
from softshadow.physics.falloff import with_other_falloff

HEADS = {
    "backbone": "hybrid",
    "backbone_options": {"widths": [8, 16], "depth": 1, "heads": 2},
    **dict.fromkeys(("three_scales", "both_falloffs", "cross_attention", "pose_head"), True),
    **dict.fromkeys(("emitter_head", "density_head"), 8),
}


def draw(model, photos, seed=0, **options):
    return model.sample(photos, **{"points": 64, "steps": 3} | options, generator=torch.Generator().manual_seed(seed))


@pytest.mark.parametrize(("points", "lengths"), [(2048, {256, 128}), (15_000, {1875, 938}), (3, {1})])
def test_attention_is_fixed_by_depth_for_any_number_of_points(points, lengths):
    unet, seen = UNet(SSDSettings(base_channels=8, latent=8, blocks=1, heads=1)), set()
    for layer in unet.modules():
        if isinstance(layer, SelfAttention):
            layer.register_forward_hook(lambda module, inputs, output: seen.add(output.shape[-1]))
    with torch.no_grad():
        assert unet(torch.randn(1, points, 3), torch.tensor([5]), torch.randn(1, 8)).shape == (1, points, 3)
    assert seen == lengths


@pytest.mark.parametrize("prediction", ["noise", "velocity"])
@pytest.mark.parametrize("sampler", ["ddim", "ancestral"])
def test_an_untrained_network_gives_a_finite_unit_cloud_that_follows_photo_and_seed(make_ssd, sampler, prediction):
    model, photos = make_ssd(prediction=prediction).eval(), torch.rand(2, 32, 32, 3)
    clouds = draw(model, photos, points=101, sampler=sampler)
    assert clouds.shape == (2, 101, 3)
    torch.testing.assert_close(clouds.amax(1), -clouds.amin(1))
    torch.testing.assert_close(clouds.amax((1, 2)), torch.full((2,), 0.5))
    assert torch.equal(clouds, draw(model, photos, points=101, sampler=sampler))
    assert not torch.equal(clouds, draw(model, photos, seed=1, points=101, sampler=sampler))
    assert not torch.equal(clouds, draw(model, photos.flip(0), points=101, sampler=sampler))
    assert draw(model, photos * 0).isfinite().all()


@pytest.mark.parametrize("prediction", ["noise", "velocity"])
def test_the_output_that_has_no_loss_is_the_one_that_samples_the_truth(make_ssd, prediction):
    model = make_ssd(prediction=prediction)
    truth = torch.tensor([[[-0.5, -0.2, 0.1], [0.5, 0.2, -0.1], [0.1, 0.0, 0.0]]])

    def oracle(noisy, times, latent, tokens):
        signal, level = model.schedule.levels(times)
        noise = (noisy - signal * truth * SCALE) / level
        return noise if prediction == "noise" else signal * noise - level * truth * SCALE

    model.unet.forward = oracle
    photo = torch.rand(1, 32, 32, 3)
    assert model(photo, truth, torch.tensor([90]), torch.randn(1, 3, 3))[0] < 1e-10
    torch.testing.assert_close(draw(model, photo, points=3), truth, rtol=0, atol=1e-4)


@pytest.mark.parametrize("relative", [(False, False), (True, False), (True, True)])
@pytest.mark.parametrize("pixels", [(126, 126), (20, 45), (2, 2)])
def test_any_wall_at_any_exposure_gives_the_same_input(small_rig, pixels, relative):
    prepare, photos = PhotoInput(small_rig.replace(wall={"pixels": pixels}), 32, *relative), torch.rand(2, *pixels, 3)
    assert prepare(photos).shape == (2, prepare.channels, 32, 32)
    for exposure in (2.0**-90, 2.0**90):
        torch.testing.assert_close(prepare(photos * exposure), prepare(photos))


def test_the_wall_that_divides_the_photo_is_that_of_the_physics(small_rig):
    dimming = {"falloff": "quartic", "view_exponents": {"horizontal": 2, "vertical": 6}}
    rig = small_rig.replace(emitter=dimming, wall={"vignetting": 0.3})
    for each, wall in zip((rig, with_other_falloff(rig)), PhotoInput(rig, 32, True).walls, strict=True):
        ratio = Physics(each, 2)(torch.ones(8, 8, 3))[..., 0] / wall
        assert ratio.std() / ratio.mean() < 0.005


@pytest.mark.parametrize("backbone", [HEADS, {"cross_attention": True, "pose_head": True, "emitter_head": 8}])
def test_the_heads_guess_a_pose_and_an_emitter_from_either_backbone(make_ssd, backbone):
    encoding = make_ssd(**backbone).encode(torch.rand(2, 32, 32, 3))
    assert encoding.emitter.shape == (2, 8, 8, 3) and encoding.emitter.min() > 0
    assert encoding.pose.shape == (2, 4) and encoding.pose_error.min() > 0
    assert not torch.equal(*encoding.pose)


def test_a_photo_of_another_size_is_refused(make_ssd):
    with pytest.raises(InputError, match=r"\(16, 16, 3\), but the network's rig has \(32, 32, 3\)"):
        draw(make_ssd(), torch.rand(1, 16, 16, 3))


@pytest.mark.parametrize(
    "settings", [{"backbone": "local-dir:somewhere"}, {"backbone_options": {"checkpoint_path": "weights.pt"}}]
)
def test_settings_cannot_make_timm_load_other_files(make_ssd, settings):
    with pytest.raises(InputError, match="backbone"):
        make_ssd(**settings)


def test_both_networks_trace_as_one_graph_for_torch_compile(make_ssd, sdf):
    clouds, model = torch.rand(2, 40, 3) - 0.5, make_ssd(relative_input=True)
    for network, inputs in [
        (model, (torch.rand(2, 32, 32, 3), clouds, torch.tensor([3, 200]), torch.randn(2, 40, 3))),
        (sdf.eval(), (clouds, clouds)),
    ]:
        torch.testing.assert_close(torch.compile(network, backend="eager", fullgraph=True)(*inputs), network(*inputs))


def test_no_tensor_is_made_on_another_device(make_ssd, sdf):
    clouds = torch.rand(2, 40, 3, device="meta")
    photos, times = torch.rand(2, 32, 32, 3, device="meta"), torch.ones(2, dtype=torch.int64, device="meta")
    assert make_ssd(relative_input=True).to("meta")(photos, clouds, times, clouds)[0].is_meta
    assert make_ssd(**HEADS).to("meta")(photos, clouds, times, clouds)[0].is_meta
    assert sdf.to("meta")(clouds, clouds)[0].is_meta
