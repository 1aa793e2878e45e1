import numpy as np
import pytest
import trimesh

from softshadow.factory import primitives
from softshadow.factory.copies import fingerprint, group_copies
from softshadow.factory.shapes import CATEGORIES, make_shape


@pytest.mark.parametrize("category", CATEGORIES)
def test_shapes_are_normalised_varied_and_repeatable(category):
    shapes = [make_shape(category, np.random.default_rng(seed)) for seed in range(20)]
    for shape in shapes:
        assert shape.size == pytest.approx(1) and shape.centre == pytest.approx(0, abs=1e-12)
        assert shape.areas.sum() > 0.05
    assert len(set(group_copies(np.array([fingerprint(shape) for shape in shapes])))) >= 15
    assert np.array_equal(shapes[3].vertices, make_shape(category, np.random.default_rng(3)).vertices)


@pytest.mark.parametrize(
    ("solid", "volume"),
    [
        (primitives.box((1, 2, 3), (1, 2, 3)), 6),
        (primitives.ellipsoid((0, 0, 0), (1, 2, 3), 64), 8 * np.pi),
        (primitives.torus(2, 0.5, 64, 64), np.pi**2),
        (primitives.rod((1, 1, 1), (1, 1, -2), 1, 64), 3 * np.pi),
    ],
)
def test_primitives_are_closed_with_the_right_volume(solid, volume):
    mesh = trimesh.Trimesh(solid.vertices, solid.faces)
    assert mesh.is_watertight and mesh.volume == pytest.approx(volume, rel=0.01)
