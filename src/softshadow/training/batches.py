"""Which samples make each batch.

Training reads one endless sequence: pass after pass, each a new permutation of the split. A batch is the next stretch
of it, dealt out to the ranks. So the count of samples seen is the whole state of the data, whatever the numbers of
shards, ranks and workers.
"""

import itertools
import signal
import time
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from torch.utils.data import DataLoader, Dataset

from softshadow.errors import InputError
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

    def __getitem__(self, position: int) -> Batch:
        count = len(self.samples)
        places = (divmod(place, count) for place in range(position + self.rank, position + self.size, self.ranks))
        numbers = [int(_permutation(count, self.seed, sweep)[offset]) for sweep, offset in places]
        try:
            arrays = self.samples.read(numbers, self.arrays)
        except InputError as error:
            # Raised in a worker, it would reach the user wrapped in a traceback.
            return {"error": str(error)}
        return {**arrays, "numbers": numbers, "position": position, "size": self.size}


class TrainingStream:
    """Batches from the position that `start` gives, read ahead by `workers` processes."""

    def __init__(self, batches: TrainingBatches, start: Callable[[], int], workers: int, pin: bool = False) -> None:
        self.batches, self.start, self.workers, self.pin = batches, start, workers, pin
        self.seconds_waited = 0.0
        self._running: Generator[Batch, None, None] | None = None

    def __iter__(self) -> Generator[Batch, None, None]:
        self.close()
        self._running = self._read()
        return self._running

    def close(self) -> None:
        """End the workers."""
        if self._running is not None:
            self._running.close()

    def _read(self) -> Generator[Batch, None, None]:
        loader = DataLoader(
            self.batches,
            batch_size=None,
            sampler=itertools.count(self.start(), self.batches.size),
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
        # Raised outside the loop, whose end lets the workers go.
        raise InputError(message)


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
