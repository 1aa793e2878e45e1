"""Scores of a method on a split of shards, beside those of guesses that ignore the photo."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from softshadow.errors import InputError
from softshadow.evaluation.cases import Cases, Decibels, choose_cases
from softshadow.evaluation.exchange import Solver, call_solver, read_answers, write_cases
from softshadow.evaluation.memory import Memory
from softshadow.evaluation.method import Method
from softshadow.evaluation.scoring import Answer, Case, Evaluation, score_cases
from softshadow.runtime.outputs import check_folder
from softshadow.runtime.progress import Progress

__all__ = ["Answer", "Case", "Evaluation", "evaluate", "export_cases"]


def evaluate(
    shards: str | Path,
    method: str | Callable[..., Any] = "auto",
    *,
    answers: str | Path | None = None,
    compare: bool = True,
    checkpoint: str | Path | None = None,
    sdf_checkpoint: str | Path | None = None,
    split: str = "test",
    cases: int | None = None,
    snr: Decibels = "auto",
    sbr: Decibels = "auto",
    faults: bool = False,
    shape_only: bool = False,
    workers: int = 1,
    cache: str | Path | None = None,
    progress: bool = False,
    **options: Any,
) -> Evaluation:
    """Reconstruct up to `cases` photos (24, or all of a benchmark's), spread evenly over a split; and score them.

    Photos get noise at `snr` (50 dB) and a background at `sbr` (none). With `faults` they get a camera's faults, at 40
    and 20 dB. A benchmark's shards bring their own condition. `shape_only` scores shapes alone, and stops SSD after
    its first stage, which is far quicker.

    `method` is as in `reconstruct`, whose other `options` apply too. With no `checkpoint` the shipped weights
    are scored, or the voxel method if they do not fit the shards' rig; the settings say which. `workers` processes
    reconstruct, and the folder `cache` keeps their answers, so that the same call resumes.

    To score your own method, give the folder of its `answers` to `export_cases`, or give a function as `method`:
    `method(photo, rig)` returns `(occluder, emitter)`, a mesh in the rig's frame and an image, or a `Reconstruction`.
    For a stack of photos it returns as many emitters. An answer that is missing or malformed is named, and counts as a
    failure. Unless `compare` is false, softshadow's method runs too, and is the result's `reference`.
    """
    solver = method if callable(method) and not _takes_a_measurement(method) else None
    if answers is not None and solver:
        raise InputError("give a function as the method, or answers, but not both")
    if cache is not None:
        check_folder(cache)
    chosen = choose_cases(shards, split, cases, snr, sbr, faults)
    memory, report = Memory(None if cache is None else Path(cache)), Progress(progress)
    named = {} if solver or method == "auto" else {"method": method}
    is_foreign = answers is not None or solver is not None
    if not (is_foreign or compare):
        raise InputError("--no-compare is for --answers, or a function as the method")
    for_ours = named | options | {"checkpoint": checkpoint, "sdf_checkpoint": sdf_checkpoint}
    if not compare and (unused := [name for name, value in for_ours.items() if value]):
        raise InputError(f"{unused[0]}: is for softshadow's method, which --no-compare leaves out")
    ours = (
        Method(chosen.rig, checkpoint, sdf_checkpoint, shape_only, False, workers, **named | options)
        if compare
        else None
    )

    found = []
    if is_foreign:
        found.append(score_foreign(chosen, solver or Path(answers or ""), shape_only, memory, report))
        for key, cause in found[0].failures.items():
            Progress(True).say(f"Failed: {key}: {cause}")
    if ours:
        found.append(ours.evaluate(chosen, memory, report, "softshadow, to compare" if is_foreign else "evaluating"))
    for each in found:
        each.facts["settings"]["shards"] = str(shards)
    for caveat in found[0].caveats:
        Progress(True).say(f"Warning: {caveat}")
    return replace(found[0], reference=found[1]) if found[1:] else found[0]


def export_cases(
    shards: str | Path,
    folder: str | Path,
    *,
    split: str = "test",
    cases: int | None = None,
    snr: Decibels = "auto",
    sbr: Decibels = "auto",
    faults: bool = False,
    force: bool = False,
) -> list[Path]:
    """Write the photos that `evaluate` would give a method, noise included, and return their paths.

    `folder` gets `rig.yaml` and `<case>.npy`; a case with several photos is `<case>/0.npy` and so on. `force` replaces
    files that are not an earlier export's.
    """
    check_folder(folder)
    return write_cases(choose_cases(shards, split, cases, snr, sbr, faults), Path(folder), force)


def score_foreign(
    cases: Cases, source: Solver | Path, shape_only: bool, memory: Memory, progress: Progress
) -> Evaluation:
    """The scores of a user's function, or folder of answers."""
    if isinstance(source, Path):
        outcomes = read_answers(cases, source, shape_only, progress)
        settings = {"method": "answers", "answers": str(source)}
    else:
        outcomes = call_solver(cases, source, shape_only, progress)
        settings = {"method": getattr(source, "__name__", type(source).__name__)}
    facts = (cases.facts or {}) | {"settings": settings | {"shape_only": shape_only} | cases.condition.settings}
    return Evaluation(cases.rig, score_cases(cases, outcomes, memory, shape_only), facts)


def _takes_a_measurement(method: Callable[..., Any]) -> bool:
    """Whether it is a method as `reconstruct` takes them, `method(measurement, physics)`, or a class of those."""
    with suppress(ValueError):  # some callables have no signature
        return isinstance(method, type) or bool({"measurement", "physics"} & set(inspect.signature(method).parameters))
    return False
