"""Writing the benchmark's tracks as shards, which `evaluate` reads as it does any others."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from softshadow.errors import InputError
from softshadow.evaluation.benchmark.digest import case_digest, differing
from softshadow.evaluation.benchmark.pictures import own_picture
from softshadow.evaluation.benchmark.shapes import MeshShapes, Shapes, own_shape
from softshadow.evaluation.benchmark.tracks import TRACKS, VERSION, Track, make_case
from softshadow.factory.emitters import find_photographs
from softshadow.factory.plan import split_shapes
from softshadow.factory.sources import Model, find_models
from softshadow.io.shards import END_OF_SHARD, MANIFEST, Manifest, Sample, Shard, Split, encode_sample
from softshadow.runtime.atomic import write_json
from softshadow.runtime.outputs import Outputs
from softshadow.runtime.progress import Progress

MAX_CASES = 1000
_SHARD = "test/000000.tar"


def make_benchmark(
    out: str | Path,
    *,
    tracks: Sequence[str] = (),
    meshes: str | Path | Sequence[str | Path] = (),
    photographs: str | Path | None = None,
    cases: int | None = None,
    force: bool = False,
    progress: bool = False,
) -> dict[str, Path]:
    """Write the `tracks` of the frozen benchmark, by default all, into `out`. Return the folder of each.

    `meshes`, as for `make_shards`, replace the benchmark's own shapes, and crops of the folder `photographs` half of
    its pictures. `cases` replaces each track's count. `force` replaces files that are not an earlier benchmark's.
    """
    if unknown := [name for name in tracks if name not in TRACKS]:
        raise InputError(f"--tracks: no track is named {unknown[0]!r}; there are {', '.join(TRACKS)}")
    if cases is not None and not 1 <= cases <= MAX_CASES:
        raise InputError(f"cases = {cases}: must be from 1 to {MAX_CASES}")
    folders, report = {name: Path(out, name) for name in tracks or TRACKS}, Progress(progress)
    for folder in folders.values():
        _outputs(folder, force).check()
    sources = [meshes] if isinstance(meshes, str | Path) else list(meshes)
    shapes: Shapes = MeshShapes(held_out_first(find_models(sources))) if sources else own_shape
    pictures = partial(own_picture, photographs=find_photographs(photographs) if photographs else ())

    for name, folder in folders.items():
        track = replace(TRACKS[name], cases=cases or TRACKS[name].cases)
        made = [make_case(track, number, shapes, pictures) for number in report.over(track.numbers, name, "scene")]
        facts: dict[str, Any] = {"version": VERSION, "track": name}
        if sources or photographs:
            facts |= {"meshes": list(map(str, sources)), "photographs": photographs and str(photographs)}
        elif changed := [case.key for case in made if differing(name, case.key, case_digest(track, case))]:
            facts["differing"] = changed
            Progress(True).say(f"Warning: {len(changed)} scenes of {name} are not those of the frozen benchmark.")
        write_track(folder, track, made, facts, force)
    return folders


def held_out_first(models: Sequence[Model]) -> list[Model]:
    """The models from the far end of the order in which the factory splits them, where its test split lies."""
    return split_shapes(models, {}, (0, 0, 1), ())["test"][::-1]


def write_track(folder: Path, track: Track, cases: Sequence[Sample], facts: dict[str, Any], force: bool) -> None:
    """The shards have only a test split, and no signed distances: they are not for training."""
    samples = [sample for case in cases for sample in _unstacked(case)]
    content = b"".join([*map(encode_sample, samples), END_OF_SHARD])
    shard = Shard(path=_SHARD, count=len(samples), bytes=len(content), sha256=hashlib.sha256(content).hexdigest())
    shapes, categories = ([sample.meta[name] for sample in samples] for name in ("shape", "category"))
    split = Split(count=len(samples), shards=[shard], shapes=len(set(shapes)), categories=Counter(categories))
    recipe = {"benchmark": facts | {"condition": asdict(track.condition)}, "size": track.posing.size}
    manifest = Manifest(rig=track.rig, splits={"test": split}, recipe=recipe)
    with _outputs(folder, force).writing() as stage:
        (stage / _SHARD).parent.mkdir()
        (stage / _SHARD).write_bytes(content)
        write_json(stage / MANIFEST, manifest.model_dump(mode="json"))


def _outputs(folder: Path, force: bool) -> Outputs:
    return Outputs("benchmark", folder, [_SHARD, MANIFEST], force=force)


def _unstacked(case: Sample) -> Iterator[Sample]:
    if case.photo.ndim == 3:
        yield case
        return
    for index, (photo, emitter) in enumerate(zip(case.photo, case.emitter, strict=True)):
        yield replace(
            case, key=f"{case.key}_{index}", photo=photo, emitter=emitter, meta=case.meta | {"case": case.key}
        )
