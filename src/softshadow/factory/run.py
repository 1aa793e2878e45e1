"""A run of the factory: survey the models, prepare those that the samples need, write the shards."""

import errno
import shutil
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from softshadow.errors import InputError, require, require_blender
from softshadow.factory.catalogue import Catalogue
from softshadow.factory.emitters import find_photographs
from softshadow.factory.folder import ExistingShards, Record, ShardWriter, check_outputs, claim, shard_path
from softshadow.factory.jobs import Context
from softshadow.factory.plan import SceneSampler
from softshadow.factory.recipe import Recipe
from softshadow.factory.samples import render_scene
from softshadow.factory.sources import Model, find_models, resolve_categories
from softshadow.factory.workers import MAX_WORKERS, dask_workers, default_count, local_workers
from softshadow.io.shards import (
    DRAWN_RIGS_VERSION,
    MANIFEST,
    SPLITS,
    VERSION,
    Manifest,
    Shard,
    Skipped,
    Split,
    sample_bytes,
)
from softshadow.rig import Rig, load_rig
from softshadow.runtime import children
from softshadow.runtime.atomic import write_json
from softshadow.runtime.cache import Cache, default_folder
from softshadow.runtime.progress import Progress, in_bytes

DEFAULT_PROCEDURAL = 1000
_AHEAD = 6
_FEW_SHAPES = 10
# Measured on ShapeNet: a model's points, distances and views, and its geometry as a share of its file.
_CACHE_BYTES, _CACHE_SHARE = 300_000, 0.15


def make_shards(
    out: str | Path,
    count: int,
    *,
    meshes: str | Path | Sequence[str | Path] = (),
    rig: Rig | str | Path | None = None,
    photographs: str | Path | None = None,
    clipart: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cache: str | Path | None = None,
    timeout: float = 120.0,
    progress: bool = True,
    force: bool = False,
    **options: Any,
) -> Manifest:
    """Write `count` simulated samples to the folder `out` as WebDataset shards, or finish an interrupted run there.

    Each of `meshes` is a folder, a zip file or a mesh, with an optional `:y` or `:z` for its up axis; with none, the
    shapes are procedural. `photographs` and `clipart` are folders of pictures for the emitters. `options` are the
    fields of `Recipe`, such as `seed`, `engine`, `shard_size`, or `emitters=("sign", "photograph")` to do without
    Blender. `force` replaces another run in `out`.

    The samples do not depend on the rest: the number of local `workers` or the address of a Dask `scheduler`, the
    `cache` folder, and the `timeout`, in seconds, after which a model counts as hanging.
    """
    sources = [meshes] if isinstance(meshes, str | Path) else list(meshes)
    rig_file, rig = rig, load_rig(rig)
    recipe = Recipe.checked(**{"procedural": 0 if sources else DEFAULT_PROCEDURAL} | options, count=count)
    _check_setup(recipe, workers, scheduler, timeout)
    found, held_out = _choose(find_models(sources, recipe.procedural, (*recipe.categories, *recipe.hold_out)), recipe)
    pictures = _find_pictures(recipe, {"photograph": photographs, "clipart": clipart})
    out, store, report = Path(out), Cache(Path(cache or default_folder()).resolve()), Progress(progress)
    check_outputs(out, [rig_file], force)

    with claim(out):
        record = Record(out, rig, recipe, force)
        if record.finished:
            report.say(
                f"An earlier release finished {out} with these options, so it is kept, even if the input files have "
                "changed; --force makes it again"
            )
            return record.finished
        _check_room(out, store, rig, recipe, found, report)
        with (
            children.workspace(out) as scratch,
            dask_workers(scheduler, scratch)
            if scheduler
            else local_workers(workers or default_count(), scratch) as pool,
        ):
            if not pool.count():
                report.say(f"Waiting for {scheduler} to have workers")
            catalogue = Catalogue(Context(rig, recipe, store, scratch, timeout), pool, report, record.verdicts)
            inputs = catalogue.survey(found, pictures)
            record.check(inputs)
            samplers = catalogue.plan(held_out)
            record.settle(inputs, catalogue.verdicts)
            splits = _write(out, samplers, catalogue)
        manifest = Manifest(
            version=DRAWN_RIGS_VERSION if recipe.drawn_rigs else VERSION,
            rig=rig,
            splits={name: splits.get(name, Split(count=0, shards=[])) for name in SPLITS},
            recipe=recipe.model_dump(mode="json"),
            skipped=[Skipped(shape=name, reason=reason) for name, reason in catalogue.skipped.items()],
        )
        write_json(out / MANIFEST, manifest.model_dump(mode="json"))

    if catalogue.seconds:
        report.say(
            "Workers' time: " + ", ".join(f"{name} {time:.1f} s" for name, time in catalogue.seconds.most_common())
        )
    for name, share in zip(SPLITS, recipe.split, strict=True):
        if share and name not in splits:
            report.say(f"Warning: {name} is empty: there are too few distinct shapes, or too few samples")
        elif name in splits and splits[name].shapes < _FEW_SHAPES:
            report.say(
                f"Warning: {name} has only {splits[name].shapes} of the shapes, too few to stand for others: "
                "add shapes or samples, or change --split"
            )
    return manifest


def _find_pictures(recipe: Recipe, folders: dict[str, str | Path | None]) -> dict[str, list[Path]]:
    """The files for each kind of emitter that shows them."""
    for kind, folder in folders.items():
        if folder and kind not in recipe.emitters:
            raise InputError(f"{folder}: would not be used, since --emitters leaves out the kind {kind}")
    if "clipart" in recipe.emitters and not folders["clipart"]:
        raise InputError("--emitters has the kind clipart, which needs --clipart DIR")
    return {kind: find_photographs(folder) for kind, folder in folders.items() if kind in recipe.emitters}


def _check_setup(recipe: Recipe, workers: int | None, scheduler: str | None, timeout: float) -> None:
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"workers = {workers}: must be from 1 to {MAX_WORKERS}")
    if not 0 < timeout <= 86_400:
        raise InputError(f"timeout = {timeout}: must be above 0 and at most a day, in seconds")
    if not scheduler:
        require("open3d", "factory")
        if "view" in recipe.emitters or recipe.engine == "blender":
            require_blender("--engine fast --emitters sketch,sign,photograph,collage")


def _choose(models: list[Model], recipe: Recipe) -> tuple[list[Model], set[str]]:
    """The models of the chosen and the held-out categories, and the names of the latter."""
    chosen, held_out = resolve_categories(recipe.categories, models), resolve_categories(recipe.hold_out, models)
    if not models:
        raise InputError("no usable model: give --meshes, or --procedural above 0")
    return [model for model in models if not chosen or model.category in chosen | held_out], held_out


def _check_room(out: Path, cache: Cache, rig: Rig, recipe: Recipe, models: Sequence[Model], report: Progress) -> None:
    total = recipe.count * sample_bytes(rig)
    needed = total - sum(path.stat().st_size for split in SPLITS for path in (out / split).glob("*.tar"))
    cached = _CACHE_BYTES * min(len(models), 2 * recipe.count) + _CACHE_SHARE * sum(model.size for model in models)
    free = shutil.disk_usage(out).free
    report.say(
        f"{recipe.count:,} samples of {len(models):,} models need {in_bytes(total)} of disk in {out} "
        f"({in_bytes(free)} free), and about {in_bytes(cached)} in the cache, {cache.folder}"
    )
    if needed > free:
        cause = f"no space on the disk: the shards need {in_bytes(needed)} more, and {in_bytes(free)} is free"
        raise OSError(errno.ENOSPC, cause, str(out))


def _write(out: Path, samplers: Sequence[SceneSampler], catalogue: Catalogue) -> dict[str, Split]:
    """Make the shards that the folder lacks."""
    existing, size = ExistingShards(out), catalogue.context.recipe.shard_size
    wanted = {
        shard_path(sampler.split, index): len(sampler.numbers(index))
        for sampler in samplers
        for index in sampler.shards
    }
    present = [path for path in wanted if (out / path).exists()]
    shards: dict[str, Shard] = {}
    with catalogue.progress.bar("Checking earlier shards", len(present), "shard") as bar:
        for path in present:
            if shard := existing.find(path, wanted[path]):
                shards[path] = shard
            bar.update()

    # The small splits come first, so that there is something to look at early.
    scenes = (
        scene
        for sampler in reversed(samplers)
        for scene in sampler.scenes(
            {index for index in sampler.shards if shard_path(sampler.split, index) not in shards}
        )
    )
    done = sum(shard.count for shard in shards.values())
    writers: dict[str, ShardWriter] = {}
    with (
        catalogue.progress.bar("Writing samples", sum(wanted.values()), "sample", done) as bar,
        ExitStack() as unfinished,
    ):
        for scene, outcome in catalogue.workers.map(partial(render_scene, catalogue.context), scenes, _AHEAD):
            catalogue.seconds.update(outcome.seconds)
            for number, sample in outcome.value.items():
                if (path := shard_path(scene.split, number // size)) not in writers:
                    writers[path] = unfinished.enter_context(ShardWriter(out, path, wanted[path]))
                if shard := writers[path].add(sample):
                    shards[writers.pop(path).path] = shard
            if not writers:
                unfinished.close()
            bar.update(len(outcome.value))
    return {sampler.split: _describe(sampler, shards) for sampler in samplers}


def _describe(sampler: SceneSampler, shards: dict[str, Shard]) -> Split:
    shapes: set[str] = set()
    categories: Counter[str] = Counter()
    for scene in sampler.scenes():
        shapes.add(scene.model.name)
        categories[scene.model.category] += sum(map(bool, scene.specs))
    listed = [shards[shard_path(sampler.split, index)] for index in sampler.shards]
    return Split(count=sampler.count, shards=listed, shapes=len(shapes), categories=dict(sorted(categories.items())))
