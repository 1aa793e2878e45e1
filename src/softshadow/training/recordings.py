"""Real fits of simulated photos, beside their truth: one `.npz` file for each stage of each fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import torch

from softshadow.errors import InputError
from softshadow.training.batches import Batch


@dataclass
class Recordings:
    """The files under `folder`/train and `folder`/val. They make up a `share` of each training batch."""

    folder: str | Path
    share: float

    @cached_property
    def _paths(self) -> dict[str, list[Path]]:
        paths = {split: sorted(Path(self.folder, split).glob("*.npz")) for split in ("train", "val")}
        if not paths["train"]:
            raise InputError(f"{self.folder}: holds no train/*.npz; scripts/record_fits.py writes them")
        return paths

    def mixed_into(self, imitated: Batch, augment: Callable[[Batch], Batch], training: bool) -> Batch:
        """A batch in which random recordings have replaced imitations. Validation takes recordings alone."""
        like, paths = next(iter(imitated.values())), self._paths["train" if training else "val"]
        count = int(len(like) * (self.share if training else 1) + torch.rand(())) if paths else 0
        if not count:
            return imitated
        rows = [_read(paths[number], list(imitated)) for number in torch.randint(len(paths), (count,))]
        recorded = {name: torch.from_numpy(np.stack([row[name] for row in rows])).to(like) for name in imitated}
        recorded = augment(recorded) if training else recorded
        return {name: torch.cat([recorded[name], imitated[name][count:]]) for name in imitated}


def _read(path: Path, names: list[str]) -> dict[str, np.ndarray]:
    with np.load(path) as file:
        return {name: file[name] for name in names}
