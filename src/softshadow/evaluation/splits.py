"""Choosing cases from a split of shards, without reading more of it than they need."""

from dataclasses import replace
from itertools import groupby, islice
from pathlib import Path

import numpy as np

from softshadow.errors import InputError
from softshadow.io.shards import Manifest, Sample, read_manifest, read_shard


class Split:
    def __init__(self, shards: str | Path, name: str) -> None:
        self.shards = shards
        self.manifest: Manifest = read_manifest(shards)
        if name not in self.manifest.splits or not self.manifest.splits[name].count:
            raise InputError(f"{shards}: has no samples in a split named {name!r}")
        self.listing = self.manifest.splits[name]

    def spread(self, count: int) -> list[Sample]:
        """Up to `count` samples, evenly spaced."""
        total = self.listing.count
        chosen = np.linspace(0, total, min(count, total), endpoint=False).astype(int)
        samples, start = [], 0
        for shard in self.listing.shards:
            if wanted := {int(number) for number in chosen - start if 0 <= number < shard.count}:
                read = islice(read_shard(self.shards, shard), max(wanted) + 1)
                samples += [sample for number, sample in enumerate(read) if number in wanted]
            start += shard.count
        return samples

    def distinct(self, count: int) -> list[Sample]:
        """The first scene of each of the first `count` shapes, so that a larger count only adds cases."""
        found: dict[str, Sample] = {}
        for shard in self.listing.shards:
            for sample in read_shard(self.shards, shard):
                found.setdefault(sample.meta["shape"], sample)
                if len(found) in (count, self.listing.shapes):
                    return list(found.values())
        return list(found.values())

    def grouped(self) -> list[Sample]:
        """Every sample. Neighbours with one `case` in their metadata show one occluder, and are stacked."""
        samples, cases = (sample for shard in self.listing.shards for sample in read_shard(self.shards, shard)), []
        for key, group in groupby(samples, lambda sample: sample.meta.get("case", sample.key)):
            first, *others = group
            if others:
                photos, emitters = zip(*((each.photo, each.emitter) for each in (first, *others)), strict=True)
                first = replace(first, key=key, photo=np.stack(photos), emitter=np.stack(emitters))
            cases.append(first)
        return cases


def check_count(cases: int) -> None:
    if cases < 1:
        raise InputError(f"cases = {cases}: must be at least 1")
