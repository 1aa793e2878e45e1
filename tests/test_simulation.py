import numpy as np
import pytest
import torch

from softshadow import InputError, Mesh, pose_mesh, simulate
from softshadow.cli.main import main
from softshadow.factory.primitives import box, moved
from softshadow.io.meshes import write_mesh
from softshadow.runtime.atomic import write_json

BLOCK = box((0.35, 0.4, 0.25), 0.1)
EMITTER = np.random.default_rng(0).random((8, 8, 3))


def test_the_command_writes_the_formulas_absolute_values(small_rig, tmp_path):
    emitter = np.zeros((8, 8, 3))
    emitter[1, 2] = 0.5, 2, 0
    np.save(tmp_path / "emitter.npy", emitter)
    write_mesh(tmp_path / "block.stl", BLOCK)
    write_json(tmp_path / "rig.json", small_rig.to_dict())
    files = {"--rig": "rig.json", "--occluder": "block.stl", "--emitter": "emitter.npy", "--out": "new/photo.npy"}
    main(["simulate", "--samples", "1", *(f"{flag}={tmp_path / name}" for flag, name in files.items())])

    photo = np.load(tmp_path / "new/photo.npy")
    (wall_x, wall_z), distance = small_rig.wall_points(), small_rig.distance
    dx, dz = wall_x - 0.408 * (1 - 2.5 / 8), wall_z[:, None] - (0.3385 - 0.3085 * 1.5 / 8)
    light = 0.408 * 0.3085 / 64 / np.pi * distance**2 / (dx**2 + dz**2 + distance**2) ** 2
    lit = photo.any(axis=2)
    assert photo.dtype == np.float32 and 0.5 < lit.mean() < 0.95
    assert photo[lit] == pytest.approx(light[lit][:, None] * (0.5, 2, 0), rel=1e-5)


def test_noise_and_background_are_each_measured_against_the_clean_photo(small_rig):
    clean, tinted, both = (
        simulate(BLOCK, EMITTER, small_rig, **extra) for extra in ({}, {"sbr": 0}, {"sbr": 0, "snr": 20})
    )
    decibels = [10 * np.log10((clean**2).mean() / (added**2).mean()) for added in (tinted - clean, both - tinted)]
    assert decibels == pytest.approx([0, 20], abs=0.4)
    assert np.array_equal(both, simulate(BLOCK, torch.tensor(EMITTER), small_rig, sbr=0, snr=20))
    assert not np.array_equal(both, simulate(BLOCK, EMITTER, small_rig, sbr=0, snr=20, seed=1))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"occluder": moved(BLOCK, scale=1000)}, "not millimetres"),
        ({"occluder": moved(BLOCK, (0, 1, 0))}, "outside the space between"),
        ({"occluder": "gone.obj"}, "gone.obj: no such file"),
        ({"emitter": -EMITTER}, "negative"),
        ({"emitter": EMITTER.ravel()}, "shape"),
        ({"emitter": None}, "either an emitter or objects"),
        ({"emitter": None, "objects": [BLOCK]}, "only --engine blender"),
        ({"occluder": BLOCK.vertices.tolist()}, r"Mesh\(vertices, faces\)"),
        ({"occluder": Mesh(BLOCK.vertices, BLOCK.faces + 1)}, "count them from 0"),
        ({"emitter": [[1, 2], [3]]}, "dense array"),
        ({"rig": {"distance": 1}}, "Rig.from_dict"),
        ({"exposure": 0}, "exposure = 0"),
        ({"snr": float("nan")}, "snr = nan"),
        ({"engine": "eevee"}, "engine = 'eevee'"),
    ],
)
def test_bad_input_is_named(small_rig, changes, message):
    with pytest.raises(InputError, match=message):
        simulate(**{"occluder": BLOCK, "emitter": EMITTER, "rig": small_rig} | changes)


def test_nested_lists_serve_as_arrays(small_rig):
    listed = Mesh(BLOCK.vertices.tolist(), BLOCK.faces.tolist())
    assert np.array_equal(simulate(listed, EMITTER.tolist(), small_rig), simulate(BLOCK, EMITTER, small_rig))


def test_a_pose_keeps_what_suits_the_rig_and_chooses_the_rest(small_rig):
    np.testing.assert_allclose(pose_mesh(BLOCK, small_rig, yaw=90).bounds, BLOCK.bounds)
    posed = pose_mesh(moved(BLOCK, (0, -9, 0), scale=1000), small_rig)
    assert small_rig.shadow_of(posed.centre) == pytest.approx([np.mean(small_rig.wall.x), np.mean(small_rig.wall.z)])
    assert 0.12 < posed.size < 0.25
    for name, value in ("size", 150), ("place", (0.3, 400, 0.3)), ("up", "x"), ("yaw", np.nan):
        with pytest.raises(InputError, match=f"{name} = "):
            pose_mesh(BLOCK, small_rig, **{name: value})
