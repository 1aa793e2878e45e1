"""Scoring anyone's method: the cases go out as files and the answers come back as files, or a function is called.

Whatever is wrong with one answer makes that case a failure, and stops nothing.
"""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from softshadow.errors import InputError
from softshadow.evaluation.cases import Cases
from softshadow.evaluation.outcomes import Finding, Outcome, gathered
from softshadow.geometry.mesh import NOTHING, Mesh
from softshadow.inverse.result import Reconstruction
from softshadow.io.meshes import read_mesh, read_occluder
from softshadow.io.photos import Picture, name_of, read_image, write_array
from softshadow.io.rigs import save_rig
from softshadow.io.shards import Sample
from softshadow.rig import Rig
from softshadow.runtime.outputs import Outputs
from softshadow.runtime.progress import Progress

Solver = Callable[[np.ndarray, Rig], Any]
"""From a photo and its rig to `(occluder, emitter)` or a `Reconstruction`."""

_RIG, _OCCLUDER, _EMITTER, _REPORT = "rig.yaml", "occluder.ply", "emitter.npy", "report.json"
_MAX_REPORT_BYTES = 2**20


def write_cases(cases: Cases, folder: Path, force: bool) -> list[Path]:
    """Write the rig, and each photo as a method sees it; nothing else, so nothing of the truth. Return the photos."""
    if any(sample.rig for sample in cases.samples):
        raise InputError("these scenes each have their own rig, but an export has one: use shards of a single rig")
    photos = {f"{name}.npy": photo for sample in cases.seen() for name, photo in _photos(sample).items()}
    outputs = Outputs("evaluate --export", folder, [*photos, _RIG], force=force, stale=["*.npy", "*/*.npy"])
    with outputs.writing() as stage:
        for name, photo in photos.items():
            write_array(stage / name, photo)
        save_rig(stage / _RIG, cases.rig)
    return [folder / name for name in photos]


def read_answers(cases: Cases, folder: Path, shape_only: bool, progress: Progress) -> list[Outcome]:
    """The outcomes in `folder`, which has what `reconstruct` would write for the exported photos."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder of answers")
    keys = [sample.key for sample in cases.samples]
    # `reconstruct` makes no folder for a lone photo.
    is_bare = len(keys) == 1 and not (folder / keys[0]).exists() and (folder / _OCCLUDER).exists()
    if strangers := sorted({path.parent.name for path in folder.glob(f"*/{_OCCLUDER}")} - set(keys)):
        Progress(True).say(
            f"Warning: {folder} has {len(strangers)} answers to no case of this run, such as {strangers[0]}. "
            "Give the --split and --cases of the export."
        )
    return [
        _or_failure(partial(_read, cases.rig_of(case), case, folder if is_bare else folder / case.key, shape_only))
        for case in progress.over(cases.seen(), "reading answers", "case")
    ]


def call_solver(cases: Cases, solver: Solver, shape_only: bool, progress: Progress) -> list[Outcome]:
    """The outcomes of a user's function. It is given a copy of each photo, and nothing of the truth."""

    def outcome(photo: np.ndarray, rig: Rig) -> Outcome:
        try:
            answer = solver(photo.copy(), rig)
        except Exception as error:  # the user's own code, which may fail in any way
            raise InputError(f"the method raised {type(error).__name__}: {error}") from error
        if shape_only:
            shape = answer[0] if isinstance(answer, tuple | list) and answer else answer
            return Outcome.of(rig, _occluder(getattr(shape, "occluder", shape), None))
        return gathered(rig, photo, _findings(answer, rig, photo))

    samples = progress.over(cases.seen(), "answering", "case")
    return [_or_failure(partial(outcome, sample.photo, cases.rig_of(sample))) for sample in samples]


def _or_failure(outcome: Callable[[], Outcome]) -> Outcome:
    try:
        return outcome()
    except (InputError, OSError) as error:
        return Outcome(failure=str(error))


def _photos(sample: Sample) -> dict[str, np.ndarray]:
    if sample.photo.ndim == 3:
        return {sample.key: sample.photo}
    return {f"{sample.key}/{number}": photo for number, photo in enumerate(sample.photo)}


def _read(rig: Rig, sample: Sample, folder: Path, shape_only: bool) -> Outcome:
    folders = [folder / Path(name).relative_to(sample.key) for name in _photos(sample)]
    reports = [_read_report(each / _REPORT) for each in folders]
    mesh = folder / _OCCLUDER if (folder / _OCCLUDER).exists() else folders[0] / _OCCLUDER
    found_none = reports[0].get("occluder", "") is None and mesh.is_file()
    occluder = NOTHING if found_none else _occluder(mesh, None if shape_only else rig)
    if shape_only:
        return Outcome.of(rig, occluder)
    findings = [
        Finding(occluder, _emitter(each / _EMITTER, rig), report.get("misfit"), report.get("warnings", ()))
        for each, report in zip(folders, reports, strict=True)
    ]
    return gathered(rig, sample.photo, findings)


def _read_report(path: Path) -> dict[str, Any]:
    """The misfit and the warnings, if `reconstruct` wrote them. Anyone else's file of that name is passed over."""
    try:
        if not path.is_file() or path.stat().st_size > _MAX_REPORT_BYTES:
            return {}
        report = json.loads(path.read_bytes())
        misfit, warnings = float(report["misfit"]), [str(warning["cause"]) for warning in report["warnings"]]
        read = {"misfit": misfit, "warnings": warnings, "occluder": report["occluder"]}
        return read if "softshadow" in report and 0 <= misfit < math.inf else {}
    except (ValueError, KeyError, TypeError, RecursionError, OverflowError):
        return {}


def _findings(answer: Any, rig: Rig, photo: np.ndarray) -> Sequence[Finding]:
    parts, count = list(answer) if isinstance(answer, tuple | list) else [answer], len(photo) if photo.ndim == 4 else 1
    if parts and all(isinstance(part, Reconstruction) for part in parts):
        findings = [replace(Finding.of(part), emitter=_emitter(part.emitter, rig)) for part in parts]
    elif len(parts) == 2:
        occluder = _occluder(parts[0], rig)
        emitters = parts[1] if photo.ndim == 4 and hasattr(parts[1], "__iter__") else [parts[1]]
        findings = [Finding(occluder, _emitter(emitter, rig)) for emitter in emitters]
    else:
        raise InputError(f"the method returned {type(answer).__name__}, not (occluder, emitter) or a Reconstruction")
    if len(findings) != count:
        raise InputError(f"the method returned {len(findings)} emitters for {count} photos")
    return findings


def _occluder(given: Any, rig: Rig | None) -> Mesh:
    """A file, or anything with `vertices` and `faces`. With no rig, it may stand anywhere."""
    if not isinstance(given, str | Path):
        given = _as_mesh(given)
    if rig is not None:
        return read_occluder(given, rig)
    return given if isinstance(given, Mesh) else read_mesh(given)


def _as_mesh(given: Any) -> Mesh:
    try:
        arrays = (part.detach().cpu() if hasattr(part, "detach") else part for part in (given.vertices, given.faces))
        vertices, faces = map(np.asarray, arrays)
        mesh = Mesh(vertices.astype(np.float64), faces.astype(np.int64, casting="same_kind"))
        is_sound = vertices.shape[1:] == faces.shape[1:] == (3,) and faces.min() >= 0 and np.isfinite(mesh.size)
        if is_sound and 0 < mesh.areas.sum() < math.inf:
            return mesh
    except (AttributeError, ValueError, TypeError, IndexError):
        pass
    raise InputError(
        f"occluder: this {type(given).__name__} is no surface of finite (n, 3) `vertices` and (m, 3) `faces`"
    )


def _emitter(given: Picture, rig: Rig) -> np.ndarray:
    if not (isinstance(given, str | Path | list) or hasattr(given, "shape")):
        raise InputError(f"emitter: must be an array, a tensor or a file, not {type(given).__name__}")
    emitter = read_image(given, "emitter")
    if emitter.shape[:2] != rig.emitter.pixels:
        sizes = "has {} × {} pixels, but the rig's emitter has {} × {}".format(*emitter.shape[:2], *rig.emitter.pixels)
        raise InputError(f"{name_of(given, 'emitter')}: {sizes}")
    return emitter
