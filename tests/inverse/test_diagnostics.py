import numpy as np
import pytest
import torch

import softshadow
from softshadow.geometry.mesh import NOTHING
from softshadow.inverse.diagnostics import check_photo
from softshadow.inverse.measurement import Measurement
from softshadow.io.exposures import PhotoReader


def causes(scene, photo, rig=None):
    return [
        warning.cause for warning in softshadow.reconstruct(photo, rig or scene.rig, occluder=scene.occluder).warnings
    ]


@pytest.mark.slow
@pytest.mark.parametrize(("snr", "sbr"), [(None, None), (50, None), (20, 10)])
def test_a_good_scene_raises_no_warning(scene, snr, sbr):
    photo = softshadow.simulate(scene.occluder, scene.emitter, scene.rig, samples=17, snr=snr, sbr=sbr)
    assert causes(scene, photo) == []


@pytest.mark.slow
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize(
    ("axes", "expected"), [((1,), ["mirrored"]), ((0,), ["upside down"]), ((0, 1), ["upside down", "mirrored"])]
)
def test_a_flipped_photo_is_named(scene, axes, expected, known):
    warnings = check_photo(Measurement.of(scene.rig, torch.from_numpy(scene.photo).flip(axes)), scene.occluder, known)
    assert [warning.cause for warning in warnings] == expected
    assert ("--bottom-row-first" in warnings[0].message) == (0 in axes)


@pytest.mark.slow
@pytest.mark.parametrize("original", ["gate/as_published.mat", "ssd/ball_on_smile_as_published.pt"])
@pytest.mark.parametrize(("bottom_row_first", "expected"), [(False, ["upside down"]), (True, [])])
def test_the_authors_originals_are_upside_down_without_their_option(shared, original, bottom_row_first, expected):
    path = shared / "captures" / original
    rig = softshadow.load_rig(path.with_name("rig.yaml"))
    photo = torch.from_numpy(PhotoReader(rig, bottom_row_first=bottom_row_first)(path).light)
    assert [warning.cause for warning in check_photo(Measurement.of(rig, photo), NOTHING, known=False)] == expected


@pytest.mark.parametrize(("snr", "sbr"), [(None, None), (25, 10)])
def test_a_photo_with_no_shadow_is_named(scene, snr, sbr):
    assert "no shadow" in causes(scene, softshadow.simulate(None, scene.emitter, scene.rig, snr=snr, sbr=sbr))


def test_with_no_shadow_the_voxel_method_invents_no_occluder(scene, tmp_path):
    photo = softshadow.simulate(None, scene.emitter, scene.rig, snr=40)
    result = softshadow.reconstruct(photo, scene.rig, method="voxel")
    assert [warning.cause for warning in result.warnings] == ["no shadow"]
    assert len(result.occluder.faces) == 0
    assert "no shadow" in softshadow.save_reconstruction(result, tmp_path).read_text()


def test_a_wrong_rig_is_named(scene):
    wrong = scene.rig.replace(emitter={"view_exponents": {"horizontal": 12, "vertical": 12}})
    assert "wrong rig" in causes(scene, scene.photo, wrong)


def test_a_wrong_occluder_fits_poorly_and_the_misfits_show_it(scene):
    good, bad = (
        softshadow.reconstruct(scene.photo, scene.rig, occluder=occluder)
        for occluder in (scene.occluder, scene.occluder.placed(np.array([0.25, 0.5, 0.2]), 0.05))
    )
    assert good.misfits.noise <= good.misfits.result < good.misfits.without_occluder / 20
    assert bad.misfits.without_occluder == good.misfits.without_occluder
    assert "poor fit" in [warning.cause for warning in bad.warnings]
