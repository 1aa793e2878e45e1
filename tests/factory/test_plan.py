from collections import Counter

import numpy as np
import pytest

from softshadow.factory.plan import SceneSampler, apportion, split_shapes
from softshadow.factory.recipe import Recipe
from softshadow.factory.sources import Model

MODELS = [Model(f"shape {index:03d}", "even" if index % 2 == 0 else "odd") for index in range(200)]


def test_counts_are_exact_and_no_split_is_empty_given_three():
    rng = np.random.default_rng(0)
    for total in range(300):
        shares = rng.uniform(0.01, 1, 3) ** 4 if total % 2 else (90, 5, 5)
        counts = apportion(total, shares)
        assert sum(counts) == total and min(counts) >= (total >= 3)
    assert apportion(1000, (90, 5, 5)) == [900, 50, 50]
    assert apportion(1, (90, 5, 5)) == [1, 0, 0]
    assert apportion(7, (0, 0, 1)) == [0, 0, 7]


def test_copies_share_a_split():
    geometry = {model.name: index // 2 for index, model in enumerate(MODELS)}
    splits = split_shapes(MODELS, geometry, (90, 5, 5), ())
    assert [len(models) for models in splits.values()] == [180, 10, 10]
    assert all(set(Counter(geometry[model.name] for model in models).values()) == {2} for models in splits.values())


def test_a_held_out_category_and_its_copies_are_the_test_split():
    splits = split_shapes(MODELS, {"shape 000": 0, "shape 001": 0}, (90, 5, 5), {"odd"})
    assert set(splits["test"]) == {MODELS[0], *MODELS[1::2]}
    assert (len(splits["train"]), len(splits["val"])) == (94, 5)


def scenes(split="train", skipped=(), count=400, **options):
    return list(
        SceneSampler(
            split, count, MODELS[:20], skipped, {"photograph": ["a.png"]}, Recipe(count=count, **options)
        ).scenes()
    )


@pytest.mark.parametrize("count", [1, 7, 64, 65, 300])
def test_every_number_is_planned_once(count):
    numbers = [spec.number for scene in scenes(count=count, shard_size=16) for spec in scene.specs if spec]
    assert sorted(numbers) == list(range(count))


def test_shapes_get_equal_turns_and_the_seed_orders_them():
    assert set(Counter(scene.model for scene in scenes("val")).values()) == {20}
    assert [scene.model for scene in scenes()] != [scene.model for scene in scenes(seed=1)]


def test_a_skipped_shape_moves_only_its_own_turns():
    for before, after in zip(scenes(), scenes(skipped={MODELS[3].name}), strict=True):
        assert after.model != MODELS[3] and (before.model in (after.model, MODELS[3]))
