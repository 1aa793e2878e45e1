"""What each constant of the solid fit is worth, on validation shapes.

    python benchmarks/tune.py DIR                                # each constant halved and doubled
    python benchmarks/tune.py DIR edges=15,60 stages.2.rounds=16 # some, at these values
    python benchmarks/tune.py DIR --faults --cases 24 background

A row is the change from the defaults, case by case. A value is chosen if its gains in outline, F-score and aligned
PSNR, each in standard errors, add up to more than three. Answers stay in DIR, so a run resumes.
"""

import argparse
from ast import literal_eval
from collections.abc import Iterator
from dataclasses import fields, replace
from functools import partial, reduce
from pathlib import Path
from typing import Any

import numpy as np
from held_out import HeldOut
from trials import SCORES

from softshadow import reconstruct
from softshadow.evaluation.cases import FAULTY, Cases
from softshadow.evaluation.memory import Memory
from softshadow.evaluation.outcomes import Outcome
from softshadow.evaluation.scoring import RESULT, Evaluation, score_cases
from softshadow.inverse.solid.tuning import SolidTuning
from softshadow.report.scores import COLUMNS, as_text, cells
from softshadow.runtime.progress import Progress

_JUDGED = "outline_iou", "f_score", "aligned_psnr"
_SIGNIFICANT = 3.0


def changed(whole: Any, path: list[str], value: Any) -> Any:
    """A copy of nested dataclasses and tuples, with one part replaced."""
    if not path:
        return value
    part = changed(_part(whole, path[0]), path[1:], value)
    if isinstance(whole, tuple):
        return tuple(part if index == int(path[0]) else other for index, other in enumerate(whole))
    return replace(whole, **{path[0]: part})


def _part(whole: Any, name: str) -> Any:
    return whole[int(name)] if isinstance(whole, tuple) else getattr(whole, name)


def variants(asked: list[str]) -> Iterator[tuple[str, Any]]:
    for text in asked or [field.name for field in fields(SolidTuning) if field.name not in ("stages", "mirror_too")]:
        name, _, values = text.partition("=")
        default = reduce(_part, name.split("."), SolidTuning())
        scaled = (type(default)(np.multiply(default, factor).tolist()) for factor in (0.5, 2))
        yield from ((name, value) for value in (literal_eval(f"[{values}]") or scaled))


def evaluated(tuning: SolidTuning, cases: Cases, memory: Memory, title: str) -> Evaluation:
    def answer(photo: np.ndarray) -> dict[str, Any]:
        found = reconstruct(photo, cases.rig, tuning=tuning)
        return vars(Outcome.of(cases.rig, found.occluder, emitter=found.emitter, misfit=found.misfits.result))

    outcomes = [
        Outcome(**memory.recall("tuned", (case.photo, repr(tuning)), partial(answer, case.photo)))
        for case in Progress(True).over(cases.seen(), title, "case")
    ]
    return Evaluation(cases.rig, score_cases(cases, outcomes, memory), {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("out", type=Path, metavar="DIR")
    parser.add_argument("constants", nargs="*", metavar="CONSTANT[=VALUE,...]")
    parser.add_argument("--cases", type=int, default=16)
    parser.add_argument("--faults", action="store_true", help="with a camera's faults")
    arguments = parser.parse_intermixed_args()
    tried, memory = list(variants(arguments.constants)), Memory(arguments.out / "cache")
    with HeldOut(arguments.out / "validation", "val") as scenes:
        cases = scenes.cases("clean", arguments.cases)
    cases = replace(cases, condition=FAULTY) if arguments.faults else cases
    default = evaluated(SolidTuning(), cases, memory, "the defaults")
    table = [["", *(COLUMNS[name][0] for name in SCORES), ""]]
    table.append(["the defaults", *cells(SCORES, default.means()[RESULT], default.errors()[RESULT], more=1), ""])
    for name, value in tried:
        tuning = changed(SolidTuning(), name.split("."), value)
        gains, errors = evaluated(tuning, cases, memory, f"{name}={value}").changes(default)
        chosen = sum(gains[score] / errors[score] for score in _JUDGED if errors[score]) > _SIGNIFICANT
        table.append([f"{name}={value}", *cells(SCORES, gains, errors, sign="+", more=1), "chosen" * chosen])
    print(as_text(table))


if __name__ == "__main__":
    main()
