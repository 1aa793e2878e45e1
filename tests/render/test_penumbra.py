import numpy as np
import pytest
from numpy.linalg import norm

from softshadow import Mesh, simulate
from softshadow.factory.emitters import make_sign
from softshadow.factory.primitives import box
from softshadow.factory.shapes import make_shape
from softshadow.geometry.posing import draw_pose
from softshadow.io.meshes import write_mesh
from softshadow.rig import DEFAULT_RIG

PLAIN = DEFAULT_RIG.replace(wall={"pixels": (20, 28)})
MONITOR = PLAIN.replace(
    emitter={"pixels": (9, 12), "falloff": "quartic", "view_exponents": {"horizontal": 2, "vertical": 6}},
    wall={"vignetting": 0.3, "colour_mix": ((1, 0.3, 0), (0, 0.8, 0.1), (0.2, 0, 0.6))},
)

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("rig", [PLAIN, MONITOR], ids=["plain", "monitor"])
def test_cycles_agrees_with_the_fast_engine_with_no_fitted_gain(rig):
    rng = np.random.default_rng(4)
    shape, emitter = make_shape("chair", rng), make_sign(rig.emitter.pixels, rng)
    occluder = draw_pose(shape, rig, rng).apply(shape)
    fast, unshadowed = (simulate(thing, emitter, rig, samples=12) for thing in (occluder, None))
    cycles = simulate(occluder, emitter, rig, engine="blender", paths=2048)
    assert norm(cycles - fast) < 0.02 * norm(fast)
    assert norm(cycles - fast) < 0.05 * norm(fast - unshadowed)


def test_lit_cards_at_two_depths_shine_as_emitters_there_would(tmp_path):
    """A matte card under the lamp is an emitter of known radiosity, which the fast engine can check."""
    rig, occluder = PLAIN.replace(wall={"pixels": (12, 12)}), box((0.35, 0.45, 0.25), (0.1, 0.02, 0.15))
    lit = 1 / norm((-0.3, 1.0, 0.6))
    corners = np.array([(0, 0, 0), (0.15, 0, 0), (0.15, 0, 0.2), (0, 0, 0.2)])
    (tmp_path / "red.mtl").write_text("newmtl red\nKd 0.9 0.1 0.1\n")
    write_mesh(tmp_path / "red.obj", Mesh(corners + np.array([0.0, -0.1, 0.05]), np.array([(0, 1, 2), (3, 2, 0)])))
    (tmp_path / "red.obj").write_text("mtllib red.mtl\nusemtl red\n" + (tmp_path / "red.obj").read_text())
    white = Mesh(corners + np.array([0.4, 0.1, 0.05]), np.array([(0, 1, 2), (0, 2, 3)]))

    expected = 0
    for x, y, albedo in (0.0, -0.1, (0.9, 0.1, 0.1)), (0.4, 0.1, (0.8, 0.8, 0.8)):
        there = rig.replace(distance=rig.distance - y, emitter={"x": (x, x + 0.15), "z": (0.05, 0.25)})
        moved = Mesh(occluder.vertices - (0, y, 0), occluder.faces)
        expected += simulate(moved, lit * np.reshape(albedo, (1, 1, 3)), there)
    photo = simulate(occluder, rig=rig, engine="blender", objects=[tmp_path / "red.obj", white], paths=2048)
    assert norm(photo - expected) < 0.03 * norm(expected)
