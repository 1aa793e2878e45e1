"""The shards as a torch Dataset. It needs no extra, unless the shards are remote."""

from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor
from torch.utils.data import Dataset

from softshadow.errors import InputError
from softshadow.io.shards import ARRAYS
from softshadow.runtime.cache import default_folder
from softshadow.training.samples import Samples, ShardSet


class ShardDataset(Dataset[dict[str, Tensor]]):
    """One split of the shards, in any order, for a DataLoader with any sampler and any number of workers.

    An item holds its `number` in the split, and these `arrays` as float32. Lengths are metres in the frame of `rig`.

        photo    (wall rows, wall columns, 3)        linear and clean: add your own noise
        emitter  (emitter rows, emitter columns, 3)  linear, 0 to 1
        points   (2048, 3)                           on the occluder's outer surface
        sdf      (4096, 4)                           x, y, z and the signed distance, negative inside

    Among `arrays`, `rig` asks for the sample's own rig as JSON, where the shards drew one; for the rest it is "".
    `shards` is the folder that holds manifest.json, or its URL. `cache` keeps the shards' indexes, and copies of remote
    shards; by default it lies in the user's cache folder.
    """

    def __init__(
        self, shards: str | Path, split: str = "train", arrays: Sequence[str] = ARRAYS, cache: str | Path | None = None
    ) -> None:
        self.arrays = checked_arrays(arrays)
        shard_set = open_shards(shards, cache)
        if split not in shard_set.manifest.splits:
            raise InputError(f"{shards}: no split named {split!r}; it has {', '.join(shard_set.manifest.splits)}")
        self.rig = shard_set.manifest.rig
        self._samples = shard_set.open(split)

    def __len__(self) -> int:
        return len(self._samples)

    def __getitem__(self, index: int) -> dict[str, Tensor]:
        batch = read_batch(self._samples, [range(len(self))[index]], self.arrays)
        return {name: values[0] for name, values in batch.items()}


def open_shards(shards: str | Path, cache: str | Path | None) -> ShardSet:
    return ShardSet(str(shards), Path(cache) if cache else default_folder() / "shards")


def checked_arrays(arrays: Sequence[str]) -> tuple[str, ...]:
    names = (arrays,) if isinstance(arrays, str) else tuple(dict.fromkeys(arrays))
    if not names or not set(names) <= {*ARRAYS, "rig"}:
        raise InputError(f"arrays = {list(names)}: must be one or more of {', '.join(ARRAYS)}, rig")
    return names


def read_batch(samples: Samples, numbers: Sequence[int], arrays: Sequence[str]) -> dict[str, Tensor]:
    """What a DataLoader would make of these items of a `ShardDataset`."""
    return {**samples.read(numbers, arrays), "number": torch.tensor(numbers)}
