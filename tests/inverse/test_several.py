"""Several photos of one occluder, and known pictures."""

import numpy as np
import pytest

import softshadow
from softshadow.io.photos import write_png
from softshadow.metrics import emitter_psnr


@pytest.fixture(scope="module")
def pictures(scene):
    return [scene.emitter, scene.emitter[::-1, :, ::-1].copy(), scene.emitter.transpose(1, 0, 2)[..., [1, 2, 0]].copy()]


@pytest.fixture(scope="module")
def photos(scene, pictures):
    return [
        3.0**seed * softshadow.simulate(scene.occluder, picture, scene.rig, samples=17, snr=50, seed=seed)
        for seed, picture in enumerate(pictures)
    ]


def test_each_photo_gets_its_own_picture_at_its_own_exposure(scene, pictures, photos, tmp_path):
    write_png(tmp_path / "shown.png", pictures[0].repeat(3, 0).repeat(5, 1))
    results = softshadow.reconstruct(
        photos, scene.rig, occluder=scene.occluder, same_occluder=True, emitter=[tmp_path / "shown.png"]
    )
    for number, (result, picture) in enumerate(zip(results, pictures, strict=True)):
        assert emitter_psnr(result.emitter, picture) > (50 if number == 0 else 25)
        assert result.emitter.mean() == pytest.approx(3**number * picture.mean(), rel=0.03)
        assert result.misfits.result < 0.01 and result.warnings == []
        assert result.settings.get("emitter") == (str(tmp_path / "shown.png") if number == 0 else None)


def test_a_wrong_picture_fits_poorly(scene, pictures, photos):
    result = softshadow.reconstruct(photos[0], scene.rig, occluder=scene.occluder, emitter=pictures[1])
    assert "poor fit" in [warning.cause for warning in result.warnings]


@pytest.mark.slow
def test_known_pictures_place_a_mesh_and_a_photo_in_which_it_moved_is_named(scene, pictures, photos):
    moved = scene.occluder.placed(scene.occluder.centre + np.array([0.03, 0, 0.02]))
    photos = [photos[0], softshadow.simulate(moved, pictures[1], scene.rig, samples=17, snr=50), photos[2]]
    results = softshadow.reconstruct(
        photos, scene.rig, occluder=moved.placed(np.zeros(3)), locate=True, same_occluder=True, emitter=pictures
    )
    assert all(result.occluder is results[0].occluder for result in results)
    np.testing.assert_allclose(results[0].occluder.centre, scene.occluder.centre, atol=0.002)
    (warning,) = results[0].warnings
    assert warning.cause == "moved" and "photo 2" in warning.message


@pytest.mark.parametrize(
    ("count", "options", "cause"),
    [
        (2, {"method": "voxel"}, "--same-occluder: not for the voxel method"),
        (1, {"method": "voxel", "emitter": np.ones((4, 4, 3))}, "--emitter: not for the voxel method"),
        (1, {"emitter": np.ones((2, 4, 4, 3))}, "2 pictures for 1 photo"),
        (1, {"emitter": np.zeros((4, 4, 3))}, "emitter: is black"),
        (0, {}, "from 1 to 64 photos"),
        (65, {}, "from 1 to 64 photos"),
    ],
)
def test_what_cannot_be_used_is_refused(scene, count, options, cause):
    options = options if "method" in options else options | {"occluder": scene.occluder}
    with pytest.raises(softshadow.InputError, match=cause):
        softshadow.reconstruct([scene.photo] * count, scene.rig, same_occluder=True, **options)
