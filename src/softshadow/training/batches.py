"""Which samples make each batch.

Training reads one endless sequence: pass after pass, each a new permutation of the split. A batch is the next stretch
of it, dealt out to the ranks. So the count of samples seen is the whole state of the data, whatever the numbers of
shards, ranks and workers.
"""

import atexit
import itertools
import signal
import time
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch.utils.data import DataLoader, Dataset

from softshadow.errors import InputError
from softshadow.training.dataset import read_batch
from softshadow.training.samples import Samples

Batch = dict[str, Any]

# Validation's noise is drawn batch by batch, so its batches must not depend on the config or on the ranks.
VALIDATION_BATCH = 8

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGINT", "SIGUSR1") if hasattr(signal, name)]


@lru_cache(maxsize=2)
def _permutation(count: int, seed: int, sweep: int) -> np.ndarray:
    return np.random.default_rng([seed, sweep]).permutation(count)


@dataclass
class TrainingBatches(Dataset[Batch]):
    """Item p is this rank's share of the `size` samples from position p of the sequence."""

    samples: Samples
    arrays: Sequence[str]
    size: int
    seed: int
    rank: int = 0
    ranks: int = 1

    def size_at(self, position: int) -> int:
        return self.size

    def __getitem__(self, position: int) -> Batch:
        count, size = len(self.samples), self.size_at(position)
        # A rank with nothing to do would leave the others waiting, so it reads on into the next batch.
        share = range(position + self.rank, position + max(size, self.ranks), self.ranks)
        places = (divmod(place, count) for place in share)
        numbers = [int(_permutation(count, self.seed, sweep)[offset]) for sweep, offset in places]
        try:
            arrays = self.samples.read(numbers, self.arrays)
        except InputError as error:
            # Raised in a worker, it would reach the user wrapped in a traceback.
            return {"error": str(error)}
        return {**arrays, "numbers": numbers, "position": position, "size": size}


class EpochBatches(TrainingBatches):
    """A pass ends with a short batch, so that an epoch holds each sample once."""

    def size_at(self, position: int) -> int:
        return min(self.size, len(self.samples) - position % len(self.samples))


class TrainingStream:
    """Endless batches from the position that `start` gives, read ahead by `workers` processes."""

    def __init__(self, batches: TrainingBatches, start: Callable[[], int], workers: int, pin: bool = False) -> None:
        self.batches, self.start, self.workers, self.pin = batches, start, workers, pin
        self.seconds_waited = 0.0
        self._running: Generator[Batch, None, None] | None = None

    def __iter__(self) -> Generator[Batch, None, None]:
        self.close()
        self._running = self._read()
        atexit.register(self.close)  # or else Python would wait for ever for workers that ignore its SIGTERM
        return self._running

    def close(self) -> None:
        """End the workers."""
        atexit.unregister(self.close)
        if self._running is not None:
            self._running.close()

    def _read(self) -> Generator[Batch, None, None]:
        yield from self._load(itertools.count(self.start(), self.batches.size))

    def _load(self, positions: Iterable[int]) -> Generator[Batch, None, None]:
        loader = DataLoader(
            self.batches,
            batch_size=None,
            sampler=positions,
            num_workers=self.workers,
            pin_memory=self.pin,
            worker_init_fn=_outlive_signals,
        )
        asked = time.perf_counter()
        for batch in loader:
            self.seconds_waited += time.perf_counter() - asked
            if "error" in batch:
                message = batch["error"]
                break
            yield batch
            asked = time.perf_counter()
        else:
            return
        # Raised outside the loop, whose end lets the workers go.
        raise InputError(message)


class EpochStream(TrainingStream):
    """The same sequence for a module that counts in epochs: each iteration is one pass, and batches hold only tensors.

    `is_spent` tells whether the trainer has already had this epoch's last batch. Resumed from the validation that
    follows that batch, Lightning would ask for one more.
    """

    def __init__(
        self, batches: EpochBatches, position: int, workers: int, pin: bool, is_spent: Callable[[], bool]
    ) -> None:
        super().__init__(batches, lambda: self.position, workers, pin)
        self.position, self.is_spent = position, is_spent

    def __len__(self) -> int:
        return -(-len(self.batches.samples) // self.batches.size)

    def state_dict(self) -> dict[str, int]:
        return {"position": self.position}

    def load_state_dict(self, state_dict: dict[str, int]) -> None:
        self.position = state_dict["position"]

    def _read(self) -> Generator[Batch, None, None]:
        if self.is_spent():
            return
        positions = [self.start()]
        while len(positions) < len(self):
            positions.append(positions[-1] + self.batches.size_at(positions[-1]))
        for batch in self._load(positions):
            self.position = batch.pop("position") + batch.pop("size")
            batch["number"] = torch.tensor(batch.pop("numbers"))
            yield batch


def _outlive_signals(_worker: int) -> None:
    """Schedulers and terminals signal every process. A worker that died would end the run before it could save."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


@dataclass
class ValidationBatches(Dataset[Batch]):
    """This rank's batches of `count` samples, evenly spread over the split.

    Each sample comes with `other_points`, a training case's answer: the guess that ignores the photo. A rank that runs
    out gets empty batches, since ranks that take different numbers of steps hang.
    """

    samples: Samples
    others: Samples
    arrays: Sequence[str]
    count: int
    rank: int = 0
    ranks: int = 1

    def __len__(self) -> int:
        return -(-self.count // (VALIDATION_BATCH * self.ranks))

    def __getitem__(self, index: int) -> Batch:
        position = (index * self.ranks + self.rank) * VALIDATION_BATCH
        places = range(position, min(position + VALIDATION_BATCH, self.count))
        if not places:
            return {}
        numbers = [place * len(self.samples) // self.count for place in places]
        others = self.others.read([place * len(self.others) // self.count for place in places], ["points"])
        arrays = self.samples.read(numbers, self.arrays)
        return {**arrays, "other_points": others["points"], "numbers": numbers, "position": position}


class SpreadBatches(Dataset[Batch]):
    """Batches of `count` samples, evenly spread over a split, for a module that knows nothing of empty batches.

    There are as many for each rank, and they hold each sample once, unless the ranks outnumber the samples.
    """

    def __init__(self, samples: Samples, arrays: Sequence[str], count: int, size: int, ranks: int) -> None:
        self.samples, self.arrays = samples, arrays
        self.groups: list[np.ndarray] = []
        if count:
            numbers = np.resize(np.arange(count) * len(samples) // count, max(count, ranks))
            steps = min(-(-count // size), len(numbers) // ranks)
            self.groups = np.array_split(numbers, steps * ranks)

    def __len__(self) -> int:
        return len(self.groups)

    def __getitem__(self, index: int) -> Batch:
        return read_batch(self.samples, self.groups[index].tolist(), self.arrays)
