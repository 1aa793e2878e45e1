"""Which shapes go to which split, and what each sample shows. Nothing here depends on the order of work.

A scene is a posed occluder, and so one shadow mask. In training it serves several samples, each in another shard, so
that they seldom meet in a batch: shards come in blocks of `emitters_per_mask`, and the n-th samples of a block's
shards share a scene. Each sample of `val` and `test` has its own scene.
"""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from softshadow.factory.emitters import Picture
from softshadow.factory.recipe import Recipe
from softshadow.factory.sources import Model
from softshadow.io.shards import SPLITS

# A view shows the shape of a nearby scene, so that a small run prepares few models. Their order is random.
_NEIGHBOURS = 8
_STREAMS = ("order", "substitute", "pose", "choice", "sample", "rig")


@dataclass(frozen=True)
class SampleSpec:
    """One sample of a scene: its number in the split, and the kind and the source of its emitter."""

    number: int
    kind: str
    source: Model | Picture | None


@dataclass(frozen=True)
class Scene:
    """`specs` has a place for each shard of the block, with None where no sample is wanted."""

    split: str
    number: int
    model: Model
    specs: tuple[SampleSpec | None, ...]


def stream(seed: int, split: str, purpose: str, number: int) -> np.random.Generator:
    return np.random.default_rng([_STREAMS.index(purpose), SPLITS.index(split), number, seed])


def apportion(total: int, shares: Sequence[float]) -> list[int]:
    """Divide `total` by `shares`, giving at least one to each share above zero while any are left."""
    wanted = np.asarray(shares, dtype=float)
    counts = np.maximum(np.floor(total * wanted / wanted.sum() + 0.5), wanted > 0).astype(int)
    while counts.sum() > total:
        counts[counts.argmax() if counts.max() > 1 else np.flatnonzero(counts)[-1]] -= 1
    counts[wanted.argmax()] += total - counts.sum()
    return counts.tolist()


def split_shapes(
    models: Sequence[Model], geometry: Mapping[str, int], shares: Sequence[float], held_out: Collection[str]
) -> dict[str, list[Model]]:
    """Split models, keeping together those with one `geometry` label. Categories `held_out` are the test split.

    The seed plays no part, so data made with another seed has the same test shapes.
    """
    copies: dict[int | str, list[Model]] = defaultdict(list)
    for model in models:
        copies[geometry.get(model.name, model.name)].append(model)
    groups = sorted(copies.values(), key=lambda group: hashlib.sha256(group[0].name.encode()).digest())
    splits: dict[str, list[Model]] = {split: [] for split in SPLITS}
    if held_out:
        apart = [any(model.category in held_out for model in group) for group in groups]
        splits["test"] = [model for group, held in zip(groups, apart, strict=True) if held for model in group]
        groups, shares = [group for group, held in zip(groups, apart, strict=True) if not held], (*shares[:2], 0)
    if any(shares):
        for split, count in zip(SPLITS, apportion(len(groups), shares), strict=True):
            splits[split] += [model for group in groups[:count] for model in group]
            groups = groups[count:]
    return splits


class SceneSampler:
    """The scenes of one split. Each epoch shows its shapes in a new random order.

    A shape in `skipped` gives its turns to others and moves no other turn, so a sample is the same whether or not
    the run is long enough to find out about the shapes that it does not use.
    """

    def __init__(
        self,
        split: str,
        count: int,
        models: Sequence[Model],
        skipped: Collection[str],
        pictures: Mapping[str, Sequence[Picture]],
        recipe: Recipe,
    ) -> None:
        self.split, self.count, self.models, self.skipped = split, count, models, skipped
        self.pictures, self.recipe = pictures, recipe
        self.width = recipe.emitters_per_mask if split == "train" else 1
        self.shards = range(-(-count // recipe.shard_size))
        self.order = lru_cache(maxsize=2)(self._shuffle)

    def numbers(self, shard: int) -> range:
        """The samples in a shard."""
        return range(shard * self.recipe.shard_size, min((shard + 1) * self.recipe.shard_size, self.count))

    def scenes(self, shards: Collection[int] | None = None) -> Iterator[Scene]:
        """The scenes that some shards need, by default all of them, in order."""
        size, wanted = self.recipe.shard_size, self.shards if shards is None else shards
        for block, first in enumerate(self.shards[:: self.width]):
            for place in range(size):
                number = block * size + place
                specs = tuple(
                    self._spec(number, shard * size + place)
                    if shard in wanted and shard * size + place < self.count
                    else None
                    for shard in range(first, first + self.width)
                )
                if any(specs):
                    yield Scene(self.split, number, self._model(number), specs)

    def _shuffle(self, epoch: int) -> np.ndarray:
        return stream(self.recipe.seed, self.split, "order", epoch).permutation(len(self.models))

    def _spec(self, scene: int, number: int) -> SampleSpec:
        rng = stream(self.recipe.seed, self.split, "choice", number)
        match kind := self.recipe.emitters[rng.integers(len(self.recipe.emitters))]:
            case "view" | "sketch":
                other = (scene + rng.integers(1, _NEIGHBOURS)) % _NEIGHBOURS
                return SampleSpec(number, kind, self._model(scene - scene % _NEIGHBOURS + int(other)))
            case "photograph" | "clipart":
                return SampleSpec(number, kind, self.pictures[kind][rng.integers(len(self.pictures[kind]))])
        return SampleSpec(number, kind, None)

    def _model(self, scene: int) -> Model:
        epoch, place = divmod(scene, len(self.models))
        model = self.models[self.order(epoch)[place]]
        if model.name in self.skipped:
            rng = stream(self.recipe.seed, self.split, "substitute", scene)
            while model.name in self.skipped:
                model = self.models[rng.integers(len(self.models))]
        return model
