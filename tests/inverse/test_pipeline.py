import numpy as np
import pytest

import softshadow


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"locate": True}, "--locate needs"),
        ({"occluder": True, "fit_size": True}, "--fit-size needs --locate"),
        ({"occluder": True, "size": 0.2}, "--size: for SSD"),
        ({"occluder": True, "method": "voxel"}, "--occluder: for a known occluder .*, not for the voxel method"),
        ({"occluder": True, "grid": (8, 2, 8)}, "--grid: for the voxel method"),
        ({"method": "voxel", "weight": 2}, "--weight: for .*a known occluder"),
        ({"method": "voxel", "quick": True, "draws": 2}, "--draws, --quick: for SSD, not for the voxel method"),
        ({"mesher": "poisson", "sdf_checkpoint": "sdf.ckpt"}, "is for --mesher sdf"),
        ({"checkpoint": "absent.ckpt"}, "absent.ckpt"),
        ({"size": 150}, "millimetres"),
        ({"weight": -1}, "weight = -1: must be greater"),
        ({"grid": (1000, 8, 1000)}, "grid = 1000: must be less"),
        ({"device": "meta"}, "device = 'meta'"),
        ({"device": "abacus"}, "device = 'abacus'"),
        ({"wieght": 1}, "wieght = 1: no such option"),
    ],
)
def test_options_that_cannot_work_are_refused(scene, options, message):
    options = options | ({"occluder": scene.occluder} if "occluder" in options else {})
    with pytest.raises(softshadow.InputError, match=message):
        softshadow.reconstruct(scene.photo, scene.rig, **options)


def test_a_mesh_in_millimetres_or_out_of_place_and_a_rig_too_large_are_refused(scene):
    with pytest.raises(softshadow.InputError, match="millimetres"):
        softshadow.reconstruct(scene.photo, scene.rig, occluder=scene.occluder.placed(np.zeros(3), 165), locate=True)
    with pytest.raises(softshadow.InputError, match="rig's frame"):
        softshadow.reconstruct(scene.photo, scene.rig, occluder=scene.occluder.placed(np.array([0, -1, 0])))
    with pytest.raises(softshadow.InputError, match=r"emitter\.pixels: .*limit"):
        softshadow.reconstruct(scene.photo, scene.rig.replace(emitter={"pixels": (100, 100)}))
