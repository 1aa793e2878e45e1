import numpy as np
import pytest
import trimesh

from softshadow.factory import jobs, primitives, shapes
from softshadow.factory.copies import fingerprint, group_copies
from softshadow.factory.run import make_shards
from softshadow.factory.shapes import CATEGORIES, make_shape
from softshadow.factory.sources import find_models


@pytest.mark.parametrize("category", CATEGORIES)
def test_shapes_are_normalised_varied_and_repeatable(category):
    made = [make_shape(category, np.random.default_rng(seed)) for seed in range(20)]
    for shape in made:
        assert shape.size == pytest.approx(1) and shape.centre == pytest.approx(0, abs=1e-12)
        assert shape.areas.sum() > 0.05
    assert len(set(group_copies(np.array([fingerprint(shape) for shape in made])))) >= 15
    assert np.array_equal(made[3].vertices, make_shape(category, np.random.default_rng(3)).vertices)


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


@pytest.mark.slow
def test_a_new_family_changes_no_dataset_that_does_not_name_it(small_rig, tmp_path, monkeypatch):
    def shards(name):
        options = {"procedural": 2, "emitters": ("view",), "split": (1, 0, 0), "workers": 1, "progress": False}
        make_shards(tmp_path / name, 4, rig=small_rig, cache=tmp_path / f"{name} cache", **options)
        return [path.read_bytes() for path in sorted((tmp_path / name).rglob("*.tar"))]

    before, models = shards("before"), find_models([], 100)
    monkeypatch.setitem(shapes._MAKERS, "anvil", lambda rng: [primitives.box((0, 0, 0), rng.uniform(1, 2, 3))])
    monkeypatch.setattr(jobs, "_SHAPE_CODE", ("shapes/*.py",))  # the digest of the code changes with it
    assert before and shards("after") == before and find_models([], 100) == models
    added = set(find_models([], 100, named=["anvil"])) - set(models)
    assert [model.category for model in added] == ["anvil"] * 4
    assert make_shape("anvil", np.random.default_rng(0)).size == pytest.approx(1)
