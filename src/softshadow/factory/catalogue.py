"""A run's models and pictures: which can be used, which split each is in, and that the cache has what they need."""

import hashlib
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from softshadow.errors import InputError
from softshadow.factory import jobs
from softshadow.factory.copies import group_copies
from softshadow.factory.emitters import Picture
from softshadow.factory.plan import SceneSampler, apportion, split_shapes
from softshadow.factory.sources import Model
from softshadow.factory.workers import Workers
from softshadow.io.shards import SPLITS
from softshadow.runtime.progress import Progress

# These jobs' results are small, and a long queue keeps the others busy while one waits out a hang.
_AHEAD = 256
Source = TypeVar("Source", Model, Picture)


class Catalogue:
    """`verdicts` holds the reasons for which models are skipped: the `unread` ones, and the `unprepared` ones."""

    def __init__(
        self, context: jobs.Context, workers: Workers, progress: Progress, verdicts: dict[str, dict[str, str]]
    ) -> None:
        self.context, self.workers, self.progress = context, workers, progress
        self.verdicts = {stage: dict(verdicts.get(stage, {})) for stage in ("unread", "unprepared")}
        self.seconds: Counter[str] = Counter()
        self.models: list[Model] = []
        self.pictures: dict[str, list[Picture]] = {}
        self._found: Sequence[Model] = ()
        self._geometry: dict[str, int] = {}
        self._prepared: set[str] = set()

    @property
    def skipped(self) -> dict[str, str]:
        return dict(sorted((self.verdicts["unread"] | self.verdicts["unprepared"]).items()))

    def survey(self, found: Sequence[Model], pictures: Mapping[str, Sequence[Path]]) -> dict[str, str]:
        """Read every input file. `pictures` has the files of each kind of emitter. Return a digest of each input."""
        self._found = found
        self.pictures = {kind: self._usable(kind, paths) for kind, paths in pictures.items()}

        fingerprints = []
        files = [model for model in found if model.path and model.name not in self.verdicts["unread"]]
        for model, outcome in self._do(jobs.survey, files, "Reading models"):
            if outcome.fault:
                self._skip("unread", model, outcome.fault)
            else:
                self.models.append(outcome.value[0])
                fingerprints.append(outcome.value[1])
        if fingerprints:
            labels = group_copies(np.array(fingerprints)).tolist()
            self._geometry = {model.name: label for model, label in zip(self.models, labels, strict=True)}
        self.models += jobs.with_procedural_keys([model for model in found if not model.path])
        self.workers.release()

        keys = {model.name: model.key for model in self.models}
        meshes = [(model.name, model.category, model.axes, keys.get(model.name, model.size)) for model in found]
        return {"meshes": _digest(meshes)} | {f"{kind}s": _digest(read) for kind, read in self.pictures.items()}

    def _usable(self, kind: str, paths: Sequence[Path]) -> list[Picture]:
        """Photographs are decoded once it is known which are shown. Clip art holds many drawings in black alone."""
        pictures = [Picture.of(path) for path in paths]
        if kind != "clipart":
            return pictures
        faults = dict(self._faults(pictures))
        if len(faults) == len(pictures):
            raise InputError(faults[pictures[-1]])
        for fault in faults.values():
            self.progress.say(f"Skipped {fault}")
        return [picture for picture in pictures if picture not in faults]

    def _faults(self, pictures: Sequence[Picture]) -> Iterator[tuple[Picture, str]]:
        """Cache pictures, and yield those that cannot be read."""
        for picture, outcome in self._do(jobs.cache_picture, pictures, "Reading pictures"):
            if fault := outcome.fault:
                yield picture, fault if str(picture.path) in fault else f"{picture.path}: {fault}"

    def plan(self, held_out: Collection[str]) -> list[SceneSampler]:
        """Plan each split that has samples, and prepare the models and the pictures that they show."""
        samplers = self._split(held_out)
        if "photograph" in self.pictures:  # clip art is cached already, and listing what is shown draws every scene
            for _, fault in self._faults(_shown(samplers, Picture)):
                raise InputError(fault)
        while needed := [model for model in _shown(samplers, Model) if model.name not in self._prepared]:
            self._prepare(needed, "Preparing models")  # a failure brings in a substitute, for the next round
        self.workers.release()
        return samplers

    def _split(self, held_out: Collection[str]) -> list[SceneSampler]:
        recipe, models, skipped = self.context.recipe, self.models, self.verdicts["unprepared"]
        while True:
            splits = split_shapes(models, self._geometry, recipe.split, held_out)
            shares = [share * bool(splits[split]) for split, share in zip(SPLITS, recipe.split, strict=True)]
            if not any(shares):
                raise InputError(self._why_none())
            samplers = [
                SceneSampler(split, count, splits[split], skipped, self.pictures, recipe)
                for split, count in zip(SPLITS, apportion(recipe.count, shares), strict=True)
                if splits[split]
            ]
            self._prepare([sampler.models[sampler.order(0)[0]] for sampler in samplers])
            if not (unusable := next((sampler for sampler in samplers if not self._has_a_usable_model(sampler)), None)):
                return [sampler for sampler in samplers if sampler.count]
            lost = {model.name for model in unusable.models}
            models = [model for model in models if model.name not in lost]

    def _has_a_usable_model(self, sampler: SceneSampler) -> bool:
        order, tried = sampler.order(0), 0
        while tried < len(order):
            batch = [sampler.models[index] for index in order[tried : 2 * tried + 1]]
            self._prepare(batch)
            if any(model.name in self._prepared for model in batch):
                return True
            tried += len(batch)
        return False

    def _prepare(self, models: Sequence[Model], title: str = "") -> None:
        untried = [
            model
            for model in models
            if model.name not in self._prepared and model.name not in self.verdicts["unprepared"]
        ]
        for model, outcome in self._do(jobs.prepare, untried, title):
            if outcome.fault:
                self._skip("unprepared", model, outcome.fault)
            else:
                self._prepared.add(model.name)

    def _do(
        self, job: Callable[..., jobs.Outcome], items: Sequence[Any], title: str
    ) -> Iterator[tuple[Any, jobs.Outcome]]:
        with (self.progress if title else Progress(False)).bar(title, len(items), "file") as bar:
            for item, outcome in self.workers.map(partial(job, self.context), items, _AHEAD):
                self.seconds.update(outcome.seconds)
                bar.update()
                yield item, outcome

    def _skip(self, stage: str, model: Model, reason: str) -> None:
        self.verdicts[stage][model.name] = reason.replace(str(self.context.scratch), "")
        self.progress.say(f"Skipped {model.name}: {reason}")

    def _why_none(self) -> str:
        skipped = self.skipped
        if not skipped:
            return "no usable model: every one is held out, or in a split whose share is 0"
        failures = [model for model in self._found if model.name in skipped]
        examples = [
            f"{Path(model.path, model.member) if model.path else model.name}: {skipped[model.name]}"
            for model in failures[:3]
        ]
        return f"no usable model: {len(failures):,} skipped, such as\n  " + "\n  ".join(examples)


def _shown(samplers: Iterable[SceneSampler], kind: type[Source]) -> list[Source]:
    """The models or the pictures that some sample shows, as its occluder or on its emitter."""
    sources = {}
    for source in _sources(samplers):
        if isinstance(source, kind):
            sources[source.name, source.key] = source
    return list(sources.values())


def _sources(samplers: Iterable[SceneSampler]) -> Iterator[Model | Picture | None]:
    for sampler in samplers:
        for scene in sampler.scenes():
            yield scene.model
            yield from (spec.source for spec in scene.specs if spec)


def _digest(listing: object) -> str:
    return hashlib.sha256(ascii(listing).encode()).hexdigest()
