"""Answers, and their scores beside those of guesses that ignore the photo."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from importlib.metadata import version
from typing import Any

import numpy as np

from softshadow import metrics
from softshadow.errors import InputError
from softshadow.evaluation import baselines
from softshadow.evaluation.cases import Cases
from softshadow.evaluation.memory import Memory
from softshadow.evaluation.outcomes import Outcome
from softshadow.io.shards import Sample
from softshadow.rig import Rig

SCORES_VERSION = 1
RESULT = "result"
ENOUGH_SHAPES = 10  # for a standard error
OCCLUDER_SCORES = {"shape_chamfer": metrics.shape_chamfer, "f_score": metrics.f_score}
PLACED_SCORES = {"placed_error_mm": metrics.placed_error}
EMITTER_SCORES = {
    "emitter_mse": metrics.emitter_mse,
    "emitter_psnr": metrics.emitter_psnr,
    "aligned_psnr": metrics.aligned_psnr,
    "emitter_ssim": metrics.emitter_ssim,
}
Scores = dict[str, float]


@dataclass(frozen=True)
class Answer:
    """A guess at a scene, of which either part may be missing. `points` lie on the occluder's surface."""

    points: np.ndarray | None = None
    emitter: np.ndarray | None = None
    placed: bool = True
    outline: np.ndarray | None = None


@dataclass(frozen=True)
class Case:
    """`truth` has the photo that the method saw. `scores` holds those of the result and of each blind guess."""

    truth: Sample
    answer: Answer
    warnings: list[str]
    scores: dict[str, Scores]
    failure: str | None = None
    """Why the method gave no answer that can be scored."""


@dataclass(frozen=True, repr=False)
class Evaluation:
    """A method's scores. In a notebook it shows itself as a table and a gallery."""

    rig: Rig
    cases: list[Case]
    facts: dict[str, Any]
    reference: "Evaluation | None" = None
    """Beside a user's own method: softshadow's, on the same cases."""

    @property
    def shapes(self) -> int:
        return len({case.truth.meta["shape"] for case in self.cases})

    @property
    def failures(self) -> dict[str, str]:
        """The cause of each, by its case."""
        return {case.truth.key: case.failure for case in self.cases if case.failure}

    @property
    def caveats(self) -> list[str]:
        """What a reader of the scores must know."""
        caveats = []
        if self.failures:
            count = f"{len(self.failures)} of {len(self.cases)} answers failed"
            caveats.append(f"{count}. Each is scored as a guess that ignores the photo.")
        if self.shapes < ENOUGH_SHAPES:
            caveats.append(
                f"The means and their standard errors rest on only {self.shapes} shape{'s' * (self.shapes > 1)}, and "
                f"say little of other shapes: score at least {ENOUGH_SHAPES}."
            )
        if differing := self.facts.get("benchmark", {}).get("differing"):
            caveats.append(
                f"{len(differing)} scenes differ from the frozen benchmark's: do not compare with its table."
            )
        return caveats

    def means(self) -> dict[str, Scores]:
        """Each guess's mean scores."""
        return {guess: _means(values) for guess, values in self._values().items()}

    def errors(self) -> dict[str, Scores]:
        """The standard error of each mean. A lone case has none."""
        return {guess: _errors(values) for guess, values in self._values().items()}

    def changes(self, reference: "Evaluation") -> tuple[Scores, Scores]:
        """The result's mean scores less those of `reference` on the same cases, and the standard errors of that.

        Pairing the cases takes out how hard each one is, which is most of the error of a mean.
        """
        if [case.truth.key for case in self.cases] != [case.truth.key for case in reference.cases]:
            raise InputError("two evaluations can be paired only if they are of the same cases")
        ours, theirs = self._values()[RESULT], reference._values()[RESULT]
        differences = {name: ours[name] - theirs[name] for name in ours if name in theirs}
        return _means(differences), _errors(differences)

    def summary(self) -> dict[str, Any]:
        """The content of `scores.json`."""
        summary = {
            "version": SCORES_VERSION,
            "scores": self.means(),
            "standard_errors": self.errors(),
            "chamfer_backend": metrics.chamfer_backend(),
            "cases": len(self.cases),
            "shapes": self.shapes,
            "failures": self.failures,
            "caveats": self.caveats,
            **self.facts,
            "softshadow": version("softshadow"),
        }
        if self.reference:
            differences, errors = self.changes(self.reference)
            summary["reference"] = {
                "scores": self.reference.means()[RESULT],
                "standard_errors": self.reference.errors()[RESULT],
                "differences": differences,
                "standard_errors_of_differences": errors,
                "settings": self.reference.facts["settings"],
            }
        return summary

    def __repr__(self) -> str:
        means = ", ".join(f"{name}={mean:.4g}" for name, mean in self.means()[RESULT].items())
        return f"<Evaluation of {len(self.cases)} cases: {means}>"

    def _repr_html_(self) -> str:
        from softshadow.report.evaluation import notebook_view  # a notebook asks the object, so the import runs upward

        return notebook_view(self)

    def _values(self) -> dict[str, dict[str, np.ndarray]]:
        collected: dict[str, dict[str, list[float]]] = {}
        for case in self.cases:
            for guess, scores in case.scores.items():
                for name, value in scores.items():
                    collected.setdefault(guess, {}).setdefault(name, []).append(value)
        return {guess: {name: np.array(each) for name, each in values.items()} for guess, values in collected.items()}


def _means(values: Mapping[str, np.ndarray]) -> Scores:
    return {name: float(each.mean()) for name, each in values.items()}


def _errors(values: Mapping[str, np.ndarray]) -> Scores:
    return {name: float(each.std(ddof=1)) / math.sqrt(len(each)) for name, each in values.items() if len(each) > 1}


def score_cases(cases: Cases, outcomes: Sequence[Outcome], memory: Memory, shape_only: bool = False) -> list[Case]:
    """Score each case's outcome, and the blind guesses at it.

    A failure, or finding no occluder, is a wrong answer that must count: what it lacks is scored as the fixed guess.
    """
    rig, samples = cases.rig, cases.seen()
    flat, glow = (
        np.broadcast_to(emitter(rig.emitter.pixels), samples[0].emitter.shape)
        for emitter in (baselines.flat_emitter, baselines.glow_emitter)
    )

    @cache
    def blob(rig: Rig) -> Answer:
        guess = Outcome.of(rig, baselines.ellipsoid(rig, cases.size_in(rig)))
        return Answer(guess.points, outline=guess.outline)

    def completed(outcome: Outcome, sample: Sample) -> Answer:
        shape = blob(cases.rig_of(sample)) if outcome.points is None else outcome
        if shape_only:
            return Answer(shape.points, placed=False)
        return Answer(shape.points, flat if outcome.emitter is None else outcome.emitter, outline=shape.outline)

    scored, answers = [], list(map(completed, outcomes, samples))
    others = baselines.other_cases([sample.meta["shape"] for sample in samples])
    for sample, outcome, answer, other in zip(samples, outcomes, answers, others, strict=True):
        guesses = {RESULT: answer}
        # The same scene under other noise is no blind guess.
        if other is not None and not np.array_equal((scene := samples[other]).points, sample.points):
            guesses["another case's answer"] = answers[other]
            guesses["another case's truth"] = Answer(scene.points, scene.emitter, outline=scene.outline)
        guesses["a fixed ellipsoid"] = blob(cases.rig_of(sample))
        guesses |= {"a flat emitter": Answer(emitter=flat), "a fixed glow": Answer(emitter=glow)}
        scores = {}
        for name, guess in guesses.items():
            key = *vars(guess).values(), sample.points, sample.emitter, sample.outline
            scores[name] = memory.recall("scores", key, partial(_scores, guess, sample))
        if not shape_only:
            scores[RESULT]["misfit"] = outcome.misfit
        scored.append(Case(sample, answer, outcome.warnings, scores, outcome.failure))
    return scored


def _scores(guess: Answer, truth: Sample) -> Scores:
    scores: Scores = {}
    if guess.points is not None:
        functions = OCCLUDER_SCORES | (PLACED_SCORES if guess.placed else {})
        scores |= {name: float(score(guess.points, truth.points)) for name, score in functions.items()}
    if guess.outline is not None and truth.outline is not None:
        scores["outline_iou"] = float(metrics.outline_iou(guess.outline, truth.outline))
    if guess.emitter is not None:
        scores |= {name: float(score(guess.emitter, truth.emitter).mean()) for name, score in EMITTER_SCORES.items()}
    return scores
