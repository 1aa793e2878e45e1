"""Samples a second from the training loader, by workers, against reading the same shards with plain `tarfile`.

python benchmarks/loader.py SHARDS

One worker should give 1,000 samples a second, or half of the baseline. These are wall-clock figures, so use an idle
machine. The shards have just been read for their checksums: if they fit in memory, the disk plays no part.
"""

import argparse
import io
import itertools
import sys
import tarfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import torch

from softshadow.training.batches import TrainingBatches, TrainingStream
from softshadow.training.samples import Samples, ShardSet
from softshadow.training.sdf import SDFModule
from softshadow.training.ssd import SSDModule

BATCH = 64  # one GPU's share of the paper's batch
SECONDS = 3.0


def plain_tarfile(samples: Samples, arrays: Sequence[str]) -> Iterator[int]:
    """Decode the same arrays in file order, with no shuffling and no batches."""
    for path in itertools.cycle(samples.paths):
        with tarfile.open(path) as archive:
            for member in archive:
                if (name := member.name.split(".")[1]) in arrays:
                    np.load(io.BytesIO(archive.extractfile(member).read()))
                    yield name == arrays[0]


def rate(counts: Iterator[int]) -> float:
    for _ in range(8):  # workers start, and what they read ahead meanwhile is used up
        next(counts)
    start, total = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - start) < SECONDS:
        total += next(counts)
    return total / elapsed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("shards", help="a folder that `softshadow shards` wrote, or its URL")
    parser.add_argument("--workers", type=int, nargs="+", default=[0, 1, 2])
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    missed = False
    with TemporaryDirectory() as cache:
        start = time.perf_counter()
        samples = ShardSet(arguments.shards, Path(cache)).open("train")
        gigabytes = sum(path.stat().st_size for path in samples.paths) / 1e9
        print(
            f"{len(samples):,} samples, {gigabytes:.1f} GB, checked and indexed in {time.perf_counter() - start:.1f} s"
        )
        for module in (SSDModule, SDFModule):
            baseline = rate(plain_tarfile(samples, module.arrays))
            print(f"{module.kind}: plain tarfile {baseline:,.0f} samples/s")
            for workers in arguments.workers:
                stream = TrainingStream(TrainingBatches(samples, module.arrays, BATCH, seed=0), lambda: 0, workers)
                speed = rate(len(batch["points"]) for batch in stream)
                stream.close()
                print(f"  {workers} workers: {speed:,.0f} samples/s, {speed / baseline:.2f} of the baseline")
                missed |= workers == 1 and speed < min(1000, baseline / 2)
    sys.exit("one worker missed the target" if missed else 0)


if __name__ == "__main__":
    main()
