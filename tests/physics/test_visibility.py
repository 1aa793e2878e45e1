import numpy as np
import pytest
import trimesh

from softshadow.geometry.mesh import Mesh
from softshadow.physics.visibility import shadow_mask, unpack
from softshadow.rig import DEFAULT_RIG

RIG = DEFAULT_RIG.replace(emitter={"pixels": (5, 7)}, wall={"pixels": (21, 45)})
CENTRE = RIG.occluder_region.centre


def naive_blocked(rig, mesh, source_x, source_z):
    """Every ray against every triangle (Möller and Trumbore, 1997)."""
    wall_x, wall_z = rig.wall_points()
    z1, x1, z0, x0 = np.meshgrid(wall_z, wall_x, source_z, source_x, indexing="ij")
    origin = np.stack([x0, 0 * x0, z0], axis=-1)
    ray = np.stack([x1, 0 * x1 + rig.distance, z1], axis=-1) - origin
    blocked = np.zeros(x0.shape, dtype=bool)
    for a, b, c in mesh.vertices[mesh.faces]:
        p, q = np.cross(ray, c - a), np.cross(origin - a, b - a)
        with np.errstate(all="ignore"):
            u, v, t = np.stack([((origin - a) * p).sum(-1), (ray * q).sum(-1), q @ (c - a)]) / (p @ (b - a))
            blocked |= (u >= 0) & (v >= 0) & (u + v <= 1) & (t > 0) & (t < 1)
    return blocked


def blocked(mesh, rig=RIG, sources=None):
    return unpack(shadow_mask(rig, mesh, *(sources or rig.source_points())), rig.wall.pixels[1])


def soup(triangles):
    vertices = np.reshape(triangles, (-1, 3)).astype(float)
    return Mesh(vertices, np.arange(len(vertices)).reshape(-1, 3))


def solid(shape, size=0.2):
    return Mesh(np.array(shape.vertices), np.array(shape.faces)).placed(CENTRE, size)


def assert_exact(mesh, sources=None):
    expected = naive_blocked(RIG, mesh, *(sources or RIG.source_points()))
    assert 0 < expected.mean() < 1
    np.testing.assert_array_equal(blocked(mesh, sources=sources), expected)


@pytest.mark.parametrize("seed", range(4))
def test_loose_triangles_match_the_naive_twin(seed):
    rng = np.random.default_rng(seed)
    assert_exact(soup(CENTRE + rng.normal(0, 0.08, (30, 1, 3)) + rng.normal(0, 0.04, (30, 3, 3))))


@pytest.mark.parametrize("seed", range(4))
def test_tangles_with_shared_repeated_and_collapsed_faces_match(seed):
    rng = np.random.default_rng(seed)
    assert_exact(Mesh(CENTRE + rng.normal(0, 0.06, (9, 3)), rng.integers(9, size=(40, 3))))


@pytest.mark.parametrize("seed", range(8))
def test_triangles_through_the_emitter_and_the_wall_match(seed):
    rng = np.random.default_rng(seed)
    vertices = rng.uniform([0, 0.2, 0], [0.8, 0.8, 0.6], (5, 3))
    vertices[:3, 1] = rng.uniform(-0.5, 0), rng.uniform(1.1, 1.5), rng.choice([-0.2, 0, RIG.distance, 1.3])
    assert_exact(Mesh(vertices, np.array([[0, 1, 2], [0, 1, 3], [1, 3, 4], [0, 2, 4]])))


@pytest.mark.parametrize(
    "shape", [trimesh.creation.box(), trimesh.creation.icosphere(1), trimesh.creation.torus(1, 0.3, 8, 5)]
)
def test_closed_surfaces_match(shape):
    assert_exact(solid(shape))


def test_sources_may_be_jittered_and_in_any_order():
    rng = np.random.default_rng(0)
    assert_exact(solid(trimesh.creation.icosphere(1)), (rng.uniform(0, 0.4, 11), rng.uniform(0, 0.3, 3)))


def test_doubled_and_flipped_faces_change_nothing():
    ball = solid(trimesh.creation.icosphere(2))
    faces = np.concatenate([ball.faces, ball.faces[:, ::-1], ball.faces[::3]])
    np.testing.assert_array_equal(blocked(Mesh(ball.vertices, faces)), blocked(ball))


def test_rays_through_a_shared_edge_do_not_leak():
    # Every number is a power of two, so rays pass exactly through the diagonal and the corners.
    rig = RIG.replace(
        distance=1,
        emitter={"x": (0, 1), "z": (0, 1), "pixels": (4, 4)},
        wall={"x": (0, 1), "z": (0, 1), "pixels": (4, 4)},
    )
    corners = np.array([[0, 0.5, 0], [1, 0.5, 0], [1, 0.5, 1], [0, 0.5, 1], [0.5, 0.5, 0.5]])
    assert blocked(Mesh(corners, np.array([[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]])), rig).all()


@pytest.mark.parametrize("depth", [-0.1, 0, RIG.distance, 2])
def test_a_sheet_outside_the_gap_blocks_nothing(depth):
    assert not blocked(soup([[-9, depth, -9], [9, depth, -9], [0, depth, 9]])).any()
