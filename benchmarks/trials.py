"""A checkout's answers to some cases, their scores, and the tables and the contact sheet of several such trials."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from checkouts import Checkout, Reply
from PIL import Image, ImageDraw

from softshadow import Mesh
from softshadow.evaluation.cases import Cases
from softshadow.evaluation.memory import Memory
from softshadow.evaluation.outcomes import Outcome, exact_misfit
from softshadow.evaluation.scoring import RESULT, Case, Evaluation, score_cases
from softshadow.io.shards import Sample
from softshadow.report import pictures
from softshadow.report.scores import COLUMNS, Table, best_blind_guess, cells
from softshadow.runtime.progress import Progress

SCORES = "emitter_psnr", "aligned_psnr", "outline_iou", "f_score", "placed_error_mm", "shape_chamfer"
AXES = "x", "y", "z", "size"
GOOD_IOU, BAD_IOU = 0.8, 0.6
_TILE, _CASES_A_COLUMN = 96, 12
Given = Callable[[Sample], dict[str, Any]]
"""From a case, as it is seen, to options of `reconstruct`; and under `photo`, what to give in place of its photo."""


@dataclass(frozen=True)
class Trial:
    evaluation: Evaluation
    replies: list[Reply]

    def __add__(self, other: "Trial") -> "Trial":
        cases = self.evaluation.cases + other.evaluation.cases
        return Trial(replace(self.evaluation, cases=cases), self.replies + other.replies)

    def each(self, score: str) -> np.ndarray:
        return np.array([case.scores[RESULT][score] for case in self.evaluation.cases])

    @property
    def seconds(self) -> float:
        return float(np.median([reply.get("cpu_seconds", np.nan) for reply in self.replies]))


def run_trial(checkout: Checkout, cases: Cases, memory: Memory, title: str, given: Given = lambda _: {}) -> Trial:
    """With no background, the misfit is that of the answer by `simulate`; with one, it is the method's own."""
    replies, outcomes = [], []
    for case in Progress(True).over(cases.seen(), f"{title}: {checkout.name}", "case"):
        options = given(case)
        replies.append(reply := checkout.answer(options.pop("photo", case.photo), cases.rig, **options))
        if "failure" in reply:
            outcomes.append(Outcome(failure=reply["failure"]))
            continue
        exact = case.photo if cases.condition.sbr is None and cases.condition.snr else None
        key = cases.rig.to_dict(), *(reply[name] for name in sorted(reply)), exact
        outcomes.append(Outcome(**memory.recall("outcome", key, partial(_outcome, cases, reply, exact))))
    return Trial(Evaluation(cases.rig, score_cases(cases, outcomes, memory), {}), replies)


def _outcome(cases: Cases, reply: Reply, photo: np.ndarray | None) -> dict[str, Any]:
    mesh, emitter = mesh_of(reply), reply["emitter"]
    misfit = reply["misfit"] if photo is None else exact_misfit(cases.rig, mesh, emitter, photo)
    return vars(Outcome.of(cases.rig, mesh, emitter=emitter, misfit=misfit, warnings=reply["warnings"]))


def mesh_of(reply: Reply) -> Mesh:
    return Mesh(reply["vertices"], reply["faces"])


def score_table(trials: Mapping[str, Trial], snr: float | None) -> Table:
    """The best blind guess, each trial, and the last less each of the others, case by case."""
    *others, (last_name, last) = trials.items()
    table = [["", *(COLUMNS[name][0] for name in SCORES), "median misfit" + " / noise" * bool(snr), "median CPU, s"]]
    table.append(["the best blind guess", *cells(SCORES, *best_blind_guess(last.evaluation)), "", ""])
    for name, trial in trials.items():
        misfit, scores = np.median(trial.each("misfit")), trial.evaluation
        tail = f"{misfit * 10 ** (snr / 20):.2f}" if snr else f"{misfit:.2%}", f"{trial.seconds:.1f}"
        table.append([name, *cells(SCORES, scores.means()[RESULT], scores.errors()[RESULT], more=1), *tail])
    for name, trial in others:
        changes = cells(SCORES, *last.evaluation.changes(trial.evaluation), sign="+", more=1)
        table.append([f"{last_name} − {name}", *changes, "", f"× {last.seconds / trial.seconds:.2f}"])
    return table


def trust_table(trials: Mapping[str, Trial]) -> Table:
    """How well the warnings tell good results from bad, and the uncertainty covers the errors."""
    table = [["", f"warned, IoU > {GOOD_IOU}", f"warned, IoU < {BAD_IOU}", "false `wrong rig`"]]
    table[0] += ["within 2σ: x, y, z, size", "the same, with black borders", "warnings", "methods"]
    for name, trial in trials.items():
        cases, overlap = trial.evaluation.cases, trial.each("outline_iou")
        warned = np.array([bool(case.warnings) for case in cases])
        row = [name, share(warned[overlap > GOOD_IOU]), share(warned[overlap < BAD_IOU])]
        row.append(share(["wrong rig" in case.warnings for case in cases]))
        pairs = list(zip(cases, trial.replies, strict=True))
        row += [_coverage(pairs), _coverage([pair for pair in pairs if _has_black_border(pair[0].truth.emitter)])]
        causes = Counter(cause for case in cases for cause in case.warnings)
        methods = Counter(reply.get("method", "FAILED") for reply in trial.replies)
        table.append(row + [", ".join(f"{count} {key}" for key, count in each.items()) for each in (causes, methods)])
    return table


def share(flags: Sequence[bool] | np.ndarray) -> str:
    return f"{sum(flags)} of {len(flags)} ({np.mean(flags):.0%})" if len(flags) else "no case"


def _coverage(pairs: Sequence[tuple[Case, Reply]]) -> str:
    """An answer that states no uncertainty for an axis does not cover it."""
    covered = np.zeros((len(pairs), len(AXES)), dtype=bool)
    for row, (case, reply) in zip(covered, pairs, strict=True):
        if len(reply.get("faces", ())):
            mesh, pose = mesh_of(reply), case.truth.meta["pose"]
            errors = np.append(mesh.centre - pose["centre"], mesh.size - pose["size"])
            row[:] = np.abs(errors) < 2 * np.array([reply["uncertainty"].get(axis, 0) for axis in AXES])
    return ", ".join(f"{each:.0%}" for each in covered.mean(axis=0)) + f" of {len(pairs)}" if pairs else "no case"


def _has_black_border(emitter: np.ndarray) -> bool:
    return bool(np.median(np.concatenate([emitter[0], emitter[-1], emitter[:, 0], emitter[:, -1]]).max(-1)) < 0.01)


def draw_sheet(path: Path, trials: Mapping[str, Trial]) -> None:
    """For each case: the photo, then the emitters, the outlines and the occluders, of the truth and of each trial."""
    rows = [_strip(cases) for cases in zip(*(trial.evaluation.cases for trial in trials.values()), strict=True)]
    write_sheet(path, rows, ["photo", *["truth", *trials] * 3])


def _strip(cases: Sequence[Case]) -> tuple[str, list[Image.Image]]:
    truth = cases[0].truth
    scenes = [truth, *(case.answer for case in cases)]
    cube = pictures.bounding_cube(*(pictures.seen_obliquely(scene.points) for scene in scenes))
    tiles = [pictures.light_picture(image) for image in (truth.photo, *(scene.emitter for scene in scenes))]
    tiles += [Image.fromarray(~scene.outline) for scene in scenes]
    tiles += [pictures.cloud_picture(pictures.seen_obliquely(scene.points), cube, side=_TILE) for scene in scenes]
    template = "{aligned_psnr:.1f} dB aligned, IoU {outline_iou:.2f}, F {f_score:.2f}"
    scores = " | ".join(" ".join([template.format(**case.scores[RESULT]), *case.warnings]) for case in cases)
    return f"{truth.key} {truth.meta['category']}: {scores}", tiles


def write_sheet(path: Path, rows: Sequence[tuple[str, Sequence[Image.Image]]], headings: Sequence[str]) -> None:
    """Each row has a caption and tiles."""
    width, height, columns = (_TILE + 2) * len(headings) + 16, _TILE + 16, -(-len(rows) // _CASES_A_COLUMN)
    sheet = Image.new("RGB", (width * columns, 14 + height * min(len(rows), _CASES_A_COLUMN)), "white")
    pen = ImageDraw.Draw(sheet)
    for index, (caption, tiles) in enumerate(rows):
        left, top = width * (index // _CASES_A_COLUMN), 14 + height * (index % _CASES_A_COLUMN)
        pen.text((left, top + _TILE), caption, "black")
        for place, (heading, tile) in enumerate(zip(headings, tiles, strict=True)):
            pen.text((left + place * (_TILE + 2), 0), heading, "black")
            tile = tile.convert("RGB").resize((_TILE, _TILE), Image.Resampling.NEAREST)
            sheet.paste(tile, (left + place * (_TILE + 2), top))
    sheet.save(path)
