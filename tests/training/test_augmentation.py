from contextlib import nullcontext

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from softshadow.physics import Physics
from softshadow.physics.falloff import corner_share, with_other_falloff
from softshadow.training.augmentation import Augmentation

OFF = {
    "snr": None,
    "sbr": None,
    "exposure": 0,
    "crosstalk": 0,
    "vignetting": 0,
    "view_exponents": (0, 0),
    "rig_error": 0,
}


@pytest.fixture
def only(small_rig):
    def apply(photos, rig=small_rig, share=1, **faults):
        torch.manual_seed(0)
        augmentation = Augmentation(share=share, background_share=share, **OFF | faults)
        return augmentation.apply(photos, torch.ones(len(photos), 8, 8, 3), rig).photo

    return apply


FLAT = torch.ones(200, 32, 32, 3)


def test_nothing_is_done_unless_asked(only):
    assert torch.equal(only(FLAT), FLAT)
    changed = (only(FLAT, share=0.25, exposure=1) != FLAT).flatten(1).any(1)
    assert 30 < changed.sum() < 70


@pytest.mark.parametrize("name", ["snr", "sbr"])
def test_noise_and_background_span_their_ranges(only, name):
    decibels = -10 * (only(FLAT, **{name: (20, 40)}) - FLAT).square().mean((1, 2, 3)).log10()
    assert 19.5 < decibels.min() < 21 and 39 < decibels.max() < 40.5


def test_exposure_crosstalk_and_vignetting_span_their_ranges(only):
    stops = only(FLAT, exposure=2).log2()
    assert -2 <= stops.min() < -1.8 and 1.8 < stops.max() <= 2
    red = only(FLAT * torch.tensor([1.0, 0, 0]), crosstalk=0.37)
    assert (red[..., 0] == 1).all() and 0.35 < red[..., 1:].max() <= 0.37
    lost = (1 - only(FLAT, vignetting=0.33)[..., 0]) / torch.from_numpy(corner_share((32, 32)))
    assert 0.31 < lost.max() < 0.331 and lost.std((1, 2)).max() < 1e-4


def test_a_mottled_wall_spans_its_range_and_stays_grey(only):
    mottled = only(FLAT, mottle=0.01)
    assert 0.009 < mottled.std((1, 2, 3)).max() < 0.013 and torch.equal(mottled[..., 0], mottled[..., 2])


def test_faults_that_come_together_leave_the_other_photos_clean(only):
    changed = (only(FLAT, share=0.5, exposure=1, sbr=(20, 20), together=True) != FLAT).flatten(1).any(1)
    assert 80 < changed.sum() < 120


def test_a_photo_of_another_rig_keeps_its_light(small_rig):
    faults = Augmentation(share=1, **OFF | {"other_falloff": 1, "view_exponents": (3, 10)})
    changed = faults.apply(FLAT[:2], FLAT[:2, :8, :8], small_rig, foreign=[True, False])
    assert changed.other_falloff.tolist() == [False, True]
    assert torch.equal(changed.photo[0], FLAT[0]) and not torch.allclose(changed.photo[1], FLAT[1])


def test_dimming_spans_what_the_physics_gives_a_small_monitor(only, small_rig):
    rig = small_rig.replace(emitter={"x": (0.2, 0.21), "z": (0.2, 0.21)})
    dim = rig.replace(emitter={"view_exponents": {"horizontal": 0, "vertical": 6.4}})
    plain, dimmed = (Physics(each, 1)(torch.ones(8, 8, 3)) for each in (rig, dim))
    darkest = only(FLAT, rig, view_exponents=(0, 6.4)).amin(0)
    torch.testing.assert_close(darkest, (dimmed / plain).float(), rtol=0.03, atol=0)


@pytest.mark.parametrize("faults", [{"recolour": True}, {"other_falloff": 1}, {"view_exponents": (3, 10)}])
def test_the_changed_photo_is_that_of_the_changed_emitter(small_rig, faults):
    torch.manual_seed(0)
    emitters = torch.rand(6, 8, 8, 3) * torch.linspace(0, 1, 8)[:, None]
    photos = Physics(small_rig, 1)(emitters)
    changed = Augmentation(share=1, **OFF | faults).apply(photos, emitters, small_rig)
    assert changed.other_falloff.all() == ("other_falloff" in faults)

    def misfit(photo, emitter, rig):
        fit = Physics(rig, 1)(emitter)
        return (photo / photo.norm() - fit / fit.norm()).norm()

    rigs = [with_other_falloff(small_rig) if "other_falloff" in faults else small_rig]
    if "view_exponents" in faults:
        grid = [{"horizontal": across / 2, "vertical": down / 2} for across in range(7) for down in range(21)]
        rigs = [small_rig.replace(emitter={"view_exponents": exponents}) for exponents in grid]
    assert min(misfit(changed.photo[0], changed.emitter[0], rig) for rig in rigs) < 0.02
    assert misfit(changed.photo[0], emitters[0], small_rig) > 0.03


def test_a_rig_error_moves_the_wall_by_millimetres_and_draws_no_crease(only, small_rig):
    x, _ = small_rig.wall_points()
    ramp = torch.from_numpy(x).float()[None, None, :, None] * FLAT
    moved = only(ramp, rig_error=0.006)
    assert 0.005 < (moved - ramp)[:, 15:17, 15:17].abs().max() < 0.0066
    assert moved.diff(2, dim=2).abs().max() < 1e-5


def test_it_stays_in_float32_under_autocast(small_rig):
    with torch.autocast("cpu", torch.bfloat16):
        assert Augmentation(share=1).apply(FLAT[:2], FLAT[:2], small_rig).photo.dtype == torch.float32


class BlockingCopies(TorchDispatchMode):
    count = 0

    def __torch_dispatch__(self, function, types, arguments=(), options=None):
        result = function(*arguments, **options or {})
        if function is torch.ops.aten._to_copy.default and arguments[0].device != result.device:
            self.count += not options.get("non_blocking")
        return result


def test_it_never_waits_for_the_device(small_rig, monkeypatch):
    """The meta device holds no values, so to read one back, or to index by a mask, raises."""
    augmentation = Augmentation(recolour=True, blur=0.3, other_falloff=0.5, mottle=0.01)
    monkeypatch.setattr(torch, "autocast", lambda *_, **__: nullcontext())  # it knows no such device
    photos = FLAT.to("meta")
    augmentation.apply(photos, photos, small_rig)  # the rig's light is sent once
    with BlockingCopies() as copies:
        assert augmentation.apply(photos, photos, small_rig).photo.is_meta
        assert copies.count == 0
        FLAT.to("meta")
    assert copies.count == 1
