"""From a video of the wall to the occluder, and to the hidden film behind it."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from softshadow.errors import InputError
from softshadow.inverse.diagnostics import Diagnostic
from softshadow.inverse.film import FilmSolver, telling_frames
from softshadow.inverse.measurement import Measurement
from softshadow.inverse.pipeline import Reconstructor
from softshadow.io.exposures import Photo, listed
from softshadow.io.footage import Footage, Source
from softshadow.physics.operator import Physics, samples_for
from softshadow.rig import Rig
from softshadow.runtime.progress import Progress
from softshadow.runtime.threads import single_threaded

KEY_FRAMES = 4  # that the occluder is found from
MAX_RATE = 1000  # frames a second
_SAMPLED = 32  # frames at most, evenly spread, that they are chosen among
_PREVIEWS = 6
_BATCH = 8  # frames


class FilmFrame(NamedTuple):
    """Linear float32 images, at the video's exposure. Both are black if the frame could not be used."""

    number: int
    photo: np.ndarray
    emitter: np.ndarray


def reconstruct_video(
    source: Source, rig: Rig | str | Path | None = None, *, rate: float | None = None, **options: Any
) -> "Film":
    """Find the occluder, unless it is given, from a few frames of a video, a folder or a list of photos.

    The camera and the occluder must stand still. `rate` is the frames a second, by default the video's own, or 25.
    `options` are those of `reconstruct`. The result recovers the film as it is iterated over, or saved.
    """
    return Film(Reconstructor(rig, **options), source, rate)


class Film:
    """A `FilmFrame` for each frame, recovered when it is asked for, so that memory does not grow with the length."""

    def __init__(self, reconstructor: Reconstructor, source: Source, rate: float | None = None) -> None:
        if rate is not None and not 1 / MAX_RATE <= rate <= MAX_RATE:
            raise InputError(f"rate = {rate}: must be from {1 / MAX_RATE:g} to {MAX_RATE} frames a second")
        given, method = reconstructor.given, reconstructor.method
        for name in "emitter", "average", "frame":
            if given.get(name) is not None and given[name] is not False:
                raise InputError(f"--{name}: is for photos, not for a film")
        self.footage = Footage(source, [one for name in ("dark", "flat") for one in listed(given.get(name))])
        self.rate = self.footage.rate if rate is None else Fraction(rate).limit_denominator(1001)
        self.unusable: dict[str, Any] = {"count": 0, "first": None}
        """How many frames the last iteration could not use, and why not the first."""
        self._reconstructor, self._progress = reconstructor, Progress(method.progress)

        numbers, samples = zip(*self._sample().items(), strict=True)
        several = method.several_photos and reconstructor.name != "known"
        chosen = telling_frames(samples, KEY_FRAMES if several else 1)
        self.key_frames = [numbers[index] for index in chosen]
        """The frames that the occluder was found from, counted from 0."""
        scenes = reconstructor.together([samples[index] for index in chosen])
        best = int(np.argmin([one.misfits.result for one in scenes]))  # never one in which the occluder had moved
        scene = scenes[best]
        self._always_clipped = np.mean([photo.clipped for photo in samples], axis=0) > 0.9
        typical = reconstructor.measurement([self._unclipped(samples[chosen[best]])])
        typical = replace(typical, mask=torch.from_numpy(~self._always_clipped).to(typical.photos.device))
        physics = Physics(typical.rig, samples_for(typical.rig)).to(typical.photos.device)
        prior = {name: getattr(method, name) for name in ("prior", "weight") if hasattr(method, name)}
        self._solve = FilmSolver(typical, physics.matrix(scene.occluder), **prior)

        cut = [Diagnostic("cut off", f"{self.footage.name}: {self.footage.shortfall}.")] * bool(self.footage.shortfall)
        self.scene = replace(scene, warnings=[*cut, *scene.warnings])
        """The `Reconstruction` of one key frame, which holds the occluder."""
        spread = np.unique(np.linspace(0, len(samples) - 1, _PREVIEWS).round().astype(int))
        self.previews = self._recovered([(numbers[index], samples[index]) for index in spread])
        """A few frames, evenly spread."""

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[FilmFrame]:
        self.unusable = {"count": 0, "first": None}
        photos = enumerate(
            map(self._read, self._progress.over(self.footage, "recovering the film", "frame", len(self)))
        )
        # One core reads the next batch while the other solves this one.
        with ThreadPoolExecutor(1) as reader:
            coming = reader.submit(lambda: list(islice(photos, _BATCH)))
            while batch := coming.result():
                coming = reader.submit(lambda: list(islice(photos, _BATCH)))
                yield from self._recovered(batch)

    def _read(self, picture: Any) -> Photo | None:
        try:
            return self._reconstructor.read(picture)
        except InputError as error:  # a fade to black, or one bad file, must not end the film
            self.unusable = {"count": self.unusable["count"] + 1, "first": self.unusable["first"] or str(error)}
            return None

    def _sample(self) -> dict[int, Photo]:
        """Count the frames, and read some. Where they prove more than was promised, every other one is dropped."""
        samples: dict[int, Photo] = {}
        stride, self._count = 1 + (self.footage.count or 0) // _SAMPLED, 0
        for number, picture in enumerate(
            self._progress.over(self.footage, "choosing frames", "frame", self.footage.count)
        ):
            if (number % stride == 0 or not samples) and (photo := self._read(picture)):
                samples[number] = photo
            if len(samples) > _SAMPLED:
                samples, stride = dict(list(samples.items())[::2]), 2 * stride
            self._count += 1
            if not samples and number >= _SAMPLED and "is black" not in self.unusable["first"]:
                break  # a film may fade in, but any other fault of so many frames is that of all
        if not samples:
            raise InputError(self.unusable["first"])
        return samples

    def _unclipped(self, photo: Photo) -> Photo:
        """Pixels that are nearly always clipped are outside the likelihood. Only a frame with others is filled in."""
        only_those = not (photo.clipped & ~self._always_clipped).any()
        return replace(photo, clipped=np.zeros_like(photo.clipped)) if only_those else photo

    @single_threaded()
    def _recovered(self, batch: list[tuple[int, Any]]) -> list[FilmFrame]:
        rig = self._reconstructor.rig
        usable = {number: self._reconstructor.measurement([self._unclipped(one)]) for number, one in batch if one}
        emitters = dict(zip(usable, self._emitters(list(usable.values())), strict=True)) if usable else {}
        wall, emitter = (np.zeros((*plane.pixels, 3), dtype=np.float32) for plane in (rig.wall, rig.emitter))
        return [FilmFrame(number, one.light if one else wall, emitters.get(number, emitter)) for number, one in batch]

    def _emitters(self, frames: list[Measurement]) -> list[np.ndarray]:
        emitters = self._solve(torch.cat([frame.photos for frame in frames]))
        return [(one * frame.exposure[0]).cpu().numpy() for one, frame in zip(emitters, frames, strict=True)]
