"""Recover the occluder and the emitter from photos, or the occluder and the hidden film from a video.

With several photos, each gets a folder named after its file, unless --average makes them one. A folder of frames counts
as a video. A doubtful result is written, with a warning.
"""

import argparse
import sys
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from textwrap import indent
from typing import TYPE_CHECKING, Any

from softshadow.cli.options import add_force_argument, add_method_arguments, given, inputs_of
from softshadow.cli.photo_options import add_photo_arguments
from softshadow.errors import InputError
from softshadow.runtime.outputs import Outputs, check_folder, writing_all

if TYPE_CHECKING:
    from softshadow.evaluation.truth import Truth
    from softshadow.inverse.pipeline import Reconstructor
    from softshadow.inverse.result import Reconstruction

_OF_THE_COMMAND = "photos", "out", "mat", "force", "truth", "same_occluder", "rate"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_photo_arguments(parser)
    add = parser.add_argument
    add("--out", required=True, type=Path, metavar="DIR")
    add("--rig", metavar="R", help="a rig file (default: the checkpoint's rig, or the default rig)")
    add("--mat", action="store_true", help="also write result.mat, for MATLAB")
    add("--rate", type=float, metavar="FPS", help="of the film (default: the video's own, or 25 for a folder)")
    add_force_argument(parser)

    add = parser.add_argument_group("what is known").add_argument
    add("--same-occluder", action="store_true", help="all the photos show one occluder, each before another picture")
    add(
        "--emitter",
        action="append",
        type=Path,
        metavar="IMAGE",
        help="the picture that was shown; with --same-occluder, repeat it for the first photos, in order",
    )
    add(
        "--flat",
        action="append",
        type=Path,
        metavar="FILE",
        help="the wall under a white screen, with no occluder, at any exposure; repeat to average several",
    )
    add("--occluder", metavar="MESH", help="its mesh, in the rig's frame")
    add("--locate", action="store_true", help="find that mesh's place, by translation alone")
    add("--fit-size", action="store_true", help="with --locate, scale it too")
    add(
        "--truth",
        action="extend",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="the true mesh, and the true pictures of the first photos: they only score the result",
    )
    add_method_arguments(parser)


@dataclass(frozen=True)
class _Job:
    """One folder of results. `source` is what is read for it, and `path` what it is named after."""

    path: Path
    source: Path | list[Path]
    is_film: bool
    outputs: Outputs


def run(arguments: argparse.Namespace) -> None:
    check_folder(arguments.out)

    from softshadow.inverse.pipeline import Reconstructor
    from softshadow.report.reconstruction import read_truths

    jobs = _jobs(arguments)
    reconstruct = Reconstructor(progress=True, **given(arguments, *_OF_THE_COMMAND))
    truths = read_truths(arguments.truth or (), reconstruct.rig, len(jobs))
    if any(job.is_film and truth and truth.emitter is not None for job, truth in zip(jobs, truths, strict=True)):
        raise InputError("--truth: takes only a mesh for a film")
    if arguments.same_occluder:
        _photos(reconstruct, jobs, truths, arguments.mat)
        return
    failures = 0
    for job, truth in zip(jobs, truths, strict=True):
        try:
            if job.is_film:
                _film(reconstruct, job, truth, arguments.mat, arguments.rate)
            else:
                _photos(reconstruct, [job], [truth], arguments.mat)
        except Exception as error:  # whatever befalls one photo must not cost the others
            if len(jobs) == 1:
                raise
            cause = error if isinstance(error, InputError) else f"{job.path}: {type(error).__name__}: {error}"
            print(f"softshadow: {cause}", file=sys.stderr)
            failures += 1
    if failures:
        raise InputError(f"{failures} of {len(jobs)} photos could not be used; the others were reconstructed")


def _jobs(arguments: argparse.Namespace) -> list[_Job]:
    """What is to be done, with every folder checked."""
    from softshadow.io.footage import Footage, is_footage
    from softshadow.report.reconstruction import result_outputs

    paths, inputs, as_stills = arguments.photos, inputs_of(arguments), arguments.average or arguments.frame is not None
    if any(path.is_dir() and path.resolve() == arguments.out.resolve() for path in paths):
        raise InputError(f"{arguments.out}: holds the frames, and the result would join them: choose another --out")
    if arguments.same_occluder and not as_stills and len(paths) == 1 and paths[0].is_dir():
        paths = Footage(paths[0], [word for word in inputs if word != paths[0]]).files
    films = [is_footage(path) and not as_stills for path in paths]
    if arguments.same_occluder and any(films) and len(paths) > 1:
        raise InputError("--same-occluder: takes photos. To make one of each video or folder, add --average or --frame")
    arguments.same_occluder &= not any(films)
    if arguments.rate is not None and not any(films):
        raise InputError("--rate: is for a video, or a folder of frames")

    sources = [paths] if arguments.average and not arguments.same_occluder else paths
    paths, points = paths[: len(sources)], not arguments.occluder and arguments.method in (None, "auto", "ssd")
    jobs = []
    for path, source, folder, film in zip(paths, sources, _folders(paths, arguments.out), films, strict=False):
        outputs = result_outputs(folder, inputs, arguments.force, points=points, mat=arguments.mat, film=film)
        outputs.check()
        jobs.append(_Job(path, source, film, outputs))
    return jobs


def _photos(reconstruct: "Reconstructor", jobs: list[_Job], truths: "list[Truth | None]", mat: bool) -> None:
    from softshadow.report.reconstruction import write_result

    results = reconstruct.together([job.source for job in jobs])
    with writing_all([job.outputs for job in jobs]) as stages:
        summaries = [
            write_result(result, stage, job.path.name, mat, truth)
            for result, stage, job, truth in zip(results, stages, jobs, truths, strict=True)
        ]
    for job, result, summary in zip(jobs, results, summaries, strict=True):
        _tell(job, result, summary)


def _film(reconstruct: "Reconstructor", job: _Job, truth: "Truth | None", mat: bool, rate: float | None) -> None:
    from softshadow.inverse.video import Film
    from softshadow.report.film import write_film

    film = Film(reconstruct, job.path, rate)
    with job.outputs.writing() as stage:
        scene, summary = write_film(film, stage, job.path.name, mat, truth)
    _tell(job, scene, summary)
    print(f"  Film, of {len(film):,} frames: {Path(job.outputs.folder, 'film.mp4')}")


def _tell(job: _Job, result: "Reconstruction", summary: dict[str, Any]) -> None:
    from softshadow.report.reconstruction import describe

    print(f"{job.path}: method {result.method}", *describe(result), sep="\n  ")
    if "scores" in summary:
        from softshadow.report.scores import as_text, single_table

        print(indent(as_text(single_table(summary["scores"])), "  "))
    for warning in result.warnings:
        print(f"  Warning: {warning.message}", file=sys.stderr)
    print(f"  Report: {Path(job.outputs.folder, 'report.html')}")


def _folders(photos: list[Path], out: Path) -> list[Path]:
    """A folder for each photo. Stems that are equal to some file system, as in another letter case, are numbered."""
    if len(photos) == 1:
        return [out]
    names: dict[str, str] = {}
    for photo in photos:
        stem = photo.stem.strip(".") or "photo"
        candidates = (stem if number == 1 else f"{stem}-{number}" for number in range(1, len(photos) + 1))
        name = next(name for name in candidates if _folded(name) not in names)
        names[_folded(name)] = name
    return [out / name for name in names.values()]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name.casefold())
