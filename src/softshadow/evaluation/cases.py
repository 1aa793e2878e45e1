"""The cases of an evaluation: which scenes, and what the camera adds to their photos.

A case is a `Sample`. If it has several photos of one occluder, its `photo` and `emitter` are stacks of them.
"""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch
from pydantic import TypeAdapter, ValidationError

from softshadow.errors import InputError
from softshadow.evaluation.memory import digest
from softshadow.evaluation.splits import Split, check_count
from softshadow.geometry.posing import Posing
from softshadow.io.shards import Sample
from softshadow.physics.sensor import FAULTY_SBR, FAULTY_SNR, add_camera_faults, degrade
from softshadow.rig import Rig

DEFAULT_CASES = 24
DEFAULT_SNR = 50.0
DEFAULT_SIZE = sum(Posing.size) / 2  # metres
Decibels = float | Literal["auto"] | None


@dataclass(frozen=True)
class Condition:
    """What is added to a photo: noise and a background, in dB, and with `faults` a camera's others too."""

    snr: float | None = DEFAULT_SNR
    sbr: float | None = None
    faults: bool = False

    @property
    def settings(self) -> dict[str, Any]:
        """Empty if nothing is added."""
        ratios = {"snr": self.snr, "sbr": self.sbr}
        added = {name: float(ratio) for name, ratio in ratios.items() if ratio is not None and ratio != math.inf}
        return added | ({"faults": True} if self.faults else {})

    def applied(self, sample: Sample) -> Sample:
        """The draw depends on the case alone, so that every method sees the same photo, in a run of any length."""
        if sample.photo.ndim == 3:
            return replace(sample, photo=self._seen(sample.photo, sample.key))
        return replace(sample, photo=np.stack([self._seen(one, sample.key, n) for n, one in enumerate(sample.photo)]))

    def _seen(self, photo: np.ndarray, key: str, number: int = 0) -> np.ndarray:
        """A case's photos share the wall's mottle, and the first is as it would be alone."""
        light, generator = torch.from_numpy(photo), _generator(key)
        if self.faults:
            light = add_camera_faults(light, generator, snr=None, sbr=None)
        return degrade(light, self.snr, self.sbr, _generator(key, number) if number else generator).numpy()


def _generator(*key: object) -> torch.Generator:
    return torch.Generator().manual_seed(int(digest(key)[:15], 16))


FAULTY = Condition(FAULTY_SNR, FAULTY_SBR, faults=True)


@dataclass(frozen=True)
class Cases:
    """Clean `samples`, and the `condition` in which methods see them. `facts` say where they come from."""

    rig: Rig
    samples: list[Sample]
    condition: Condition
    size: float = DEFAULT_SIZE
    """The middle of the range of the occluders' longest sides, in metres, which the blind guess is told."""
    facts: dict[str, Any] | None = None

    def rig_of(self, sample: Sample) -> Rig:
        return sample.rig or self.rig

    def size_in(self, rig: Rig) -> float:
        """`size`, scaled as the factory scales it for a scene that has its own rig."""
        theirs, ours = ((each.occluder_region.high - each.occluder_region.low).max() for each in (rig, self.rig))
        return self.size * float(theirs / ours)

    def seen(self) -> list[Sample]:
        return [self.condition.applied(sample) for sample in self.samples]


def choose_cases(
    shards: str | Path, split: str, count: int | None, snr: Decibels, sbr: Decibels, faults: bool
) -> Cases:
    """Cases spread evenly over a split; or the first of a benchmark's, by default all, in that track's condition."""
    source = Split(shards, split)
    recipe, facts = source.manifest.recipe, {"split": split, "cases_in_split": source.listing.count}
    if count is not None:
        check_count(count)
    if track := recipe.get("benchmark"):
        every = source.grouped()
        try:
            samples, condition = every[:count], TypeAdapter(Condition).validate_python(track["condition"])
        except (KeyError, TypeError, ValidationError):
            raise InputError(f"{shards}: its manifest names a benchmark, but no valid condition") from None
        facts |= {"cases_in_split": len(every), "benchmark": track}
    else:
        samples, condition = source.spread(count or DEFAULT_CASES), Condition()
    for sample in samples:  # a key names a file
        if sample.key.startswith(".") or Path(sample.key).name != sample.key or not sample.key:
            raise InputError(f"{shards}: has a sample named {sample.key!r}, which is no plain file name")
    ratios: dict[str, Any] = {name: ratio for name, ratio in (("snr", snr), ("sbr", sbr)) if ratio != "auto"}
    condition = replace(FAULTY if faults else condition, **ratios)
    return Cases(source.manifest.rig, samples, condition, float(np.mean(recipe.get("size", Posing.size))), facts)
