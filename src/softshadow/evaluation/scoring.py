"""Answers, and their scores beside those of guesses that ignore the photo."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np

from softshadow import metrics
from softshadow.evaluation import baselines
from softshadow.evaluation.memory import Memory
from softshadow.io.shards import Sample
from softshadow.rig import Rig

SCORES_VERSION = 1
RESULT = "result"
OCCLUDER_SCORES = {"shape_chamfer": metrics.shape_chamfer, "f_score": metrics.f_score}
PLACED_SCORES = {"placed_error_mm": metrics.placed_error}
EMITTER_SCORES = {
    "emitter_mse": metrics.emitter_mse,
    "emitter_psnr": metrics.emitter_psnr,
    "emitter_ssim": metrics.emitter_ssim,
}
Scores = dict[str, float]


@dataclass(frozen=True)
class Answer:
    """A guess at a scene, of which either part may be missing. `points` lie on the occluder's surface."""

    points: np.ndarray | None = None
    emitter: np.ndarray | None = None
    placed: bool = True


@dataclass(frozen=True)
class Outcome:
    """A method's answer, the scores that need no truth, and the causes of its warnings."""

    answer: Answer
    scores: Scores
    warnings: list[str]


@dataclass(frozen=True)
class Case:
    """`truth` has the photo that the method saw. `scores` holds those of the result and of each blind guess."""

    truth: Sample
    answer: Answer
    warnings: list[str]
    scores: dict[str, Scores]


@dataclass(frozen=True)
class Evaluation:
    rig: Rig
    cases: list[Case]
    facts: dict[str, Any]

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
        ours, theirs = self._values()[RESULT], reference._values()[RESULT]
        differences = {name: ours[name] - theirs[name] for name in ours if name in theirs}
        return _means(differences), _errors(differences)

    def summary(self) -> dict[str, Any]:
        """The content of `scores.json`."""
        return {
            "version": SCORES_VERSION,
            "scores": self.means(),
            "standard_errors": self.errors(),
            "chamfer_backend": metrics.chamfer_backend(),
            "cases": len(self.cases),
            "shapes": len({case.truth.meta["shape"] for case in self.cases}),
            **self.facts,
            "softshadow": version("softshadow"),
        }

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


def score_cases(rig: Rig, samples: Sequence[Sample], outcomes: Sequence[Outcome], memory: Memory) -> list[Case]:
    """Score each sample's outcome, and the blind guesses at it."""
    fixed = {
        "a fixed ellipsoid": Answer(points=baselines.ellipsoid_points(rig)),
        "a flat emitter": Answer(emitter=baselines.flat_emitter(rig.emitter.pixels)),
        "a fixed glow": Answer(emitter=baselines.glow_emitter(rig.emitter.pixels)),
    }
    cases = []
    others = baselines.other_cases([sample.meta["shape"] for sample in samples])
    for sample, outcome, other in zip(samples, outcomes, others, strict=True):
        guesses = {RESULT: outcome.answer}
        # The same scene under other noise is no blind guess.
        if other is not None and not np.array_equal(samples[other].points, sample.points):
            guesses["another case's answer"] = outcomes[other].answer
            guesses["another case's truth"] = Answer(samples[other].points, samples[other].emitter)
        scores = {}
        for name, guess in (guesses | fixed).items():
            key = SCORES_VERSION, *vars(guess).values(), sample.points, sample.emitter
            scores[name] = memory.recall("scores", key, partial(_scores, guess, sample))
        scores[RESULT] |= outcome.scores
        cases.append(Case(sample, outcome.answer, outcome.warnings, scores))
    return cases


def _scores(guess: Answer, truth: Sample) -> Scores:
    scores: Scores = {}
    if guess.points is not None:
        functions = OCCLUDER_SCORES | (PLACED_SCORES if guess.placed else {})
        scores |= {name: float(score(guess.points, truth.points)) for name, score in functions.items()}
    if guess.emitter is not None:
        scores |= {name: float(score(guess.emitter, truth.emitter)) for name, score in EMITTER_SCORES.items()}
    return scores
