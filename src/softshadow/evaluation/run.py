"""Scores of a method on a split of shards, beside those of guesses that ignore the photo."""

import math
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import torch
from tqdm import tqdm

from softshadow import metrics
from softshadow.errors import InputError
from softshadow.evaluation import baselines
from softshadow.inverse.pipeline import Reconstructor
from softshadow.io.shards import Sample, read_manifest, read_samples
from softshadow.optics.sensor import degrade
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


@dataclass(frozen=True)
class Answer:
    """A guess at a scene, of which either part may be missing. `points` lie on the occluder's surface."""

    points: np.ndarray | None = None
    emitter: np.ndarray | None = None
    placed: bool = True


@dataclass(frozen=True)
class Case:
    """`scores` holds, for the result and for each blind guess, its scores by name."""

    truth: Sample
    answer: Answer
    warnings: list[str]
    scores: dict[str, dict[str, float]]


@dataclass(frozen=True)
class Evaluation:
    rig: Rig
    cases: list[Case]
    facts: dict[str, Any]

    def means(self) -> dict[str, dict[str, float]]:
        """Each guess's mean scores."""
        collected: dict[str, dict[str, list[float]]] = {}
        for case in self.cases:
            for guess, scores in case.scores.items():
                for name, value in scores.items():
                    collected.setdefault(guess, {}).setdefault(name, []).append(value)
        return {
            guess: {name: float(np.mean(each)) for name, each in values.items()} for guess, values in collected.items()
        }

    def summary(self) -> dict[str, Any]:
        """The content of `scores.json`."""
        return {
            "version": SCORES_VERSION,
            "scores": self.means(),
            "chamfer_backend": metrics.chamfer_backend(),
            "cases": len(self.cases),
            "shapes": len({case.truth.meta["shape"] for case in self.cases}),
            **self.facts,
            "softshadow": version("softshadow"),
        }


def evaluate(
    shards: str | Path,
    *,
    checkpoint: str | Path | None = None,
    sdf_checkpoint: str | Path | None = None,
    split: str = "test",
    cases: int = 24,
    snr: float = 50,
    sbr: float | None = None,
    shape_only: bool = False,
    progress: bool = False,
    **options: Any,
) -> Evaluation:
    """Reconstruct up to `cases` photos, spread evenly over a split, with noise and background added; and score them.

    `shape_only` stops SSD after its first stage, which is far quicker. `options` are those of `reconstruct`.
    """
    manifest = read_manifest(shards)
    total = manifest.splits[split].count if split in manifest.splits else 0
    if not total:
        raise InputError(f"{shards}: has no samples in a split named {split!r}")
    if cases < 1:
        raise InputError(f"cases = {cases}: must be at least 1")
    if (checkpoint or shape_only) and options.get("method", "auto") == "auto":
        options["method"] = "ssd"  # scores of the voxel method must never pass for the checkpoint's
    method = Reconstructor(manifest.rig, None, checkpoint, sdf_checkpoint, **options)
    if shape_only and not method.networks:
        raise InputError("--shape-only is for SSD")

    chosen = set(np.linspace(0, total, min(cases, total), endpoint=False).astype(int).tolist())
    samples = [sample for number, sample in enumerate(read_samples(shards, split)) if number in chosen]
    generator = torch.Generator().manual_seed(method.options.seed)
    outcomes = []
    for sample in tqdm(samples, desc="evaluating", unit=" cases", disable=not progress):
        photo = degrade(torch.from_numpy(sample.photo), snr, sbr, generator)
        outcomes.append(_answer(method, photo, shape_only))

    scored = []
    others = baselines.other_cases([sample.meta["shape"] for sample in samples])
    for sample, (answer, own, warnings), other in zip(samples, outcomes, others, strict=True):
        guesses = {RESULT: answer}
        if other is not None:
            guesses["another case's answer"] = outcomes[other][0]
            guesses["another case's truth"] = Answer(samples[other].points, samples[other].emitter)
        guesses |= _fixed_guesses(manifest.rig)
        scores = {name: _scores(guess, sample) for name, guess in guesses.items()}
        scores[RESULT] |= own
        scored.append(Case(sample, answer, warnings, scores))

    files = {"shards": shards, "checkpoint": checkpoint, "sdf_checkpoint": sdf_checkpoint}
    settings = method.options.model_dump(mode="json") | {name: path and str(path) for name, path in files.items()}
    settings |= {"method": "ssd" if method.networks else "voxel", "shape_only": shape_only}
    settings |= {name: ratio for name, ratio in (("snr", snr), ("sbr", sbr)) if ratio not in (None, math.inf)}
    return Evaluation(manifest.rig, scored, {"split": split, "cases_in_split": total, "settings": settings})


def _answer(method: Reconstructor, photo: torch.Tensor, shape_only: bool) -> tuple[Answer, dict[str, float], list[str]]:
    """The method's answer, the scores that need no truth, and the causes of its warnings."""
    if shape_only and method.networks:
        shape = method.networks.draw_shape(photo.to(method.options.torch_device), method.options)
        return Answer(shape.mesh.surface_points(baselines.SCORED_POINTS), placed=False), {}, []
    result = method(photo)
    # Finding no occluder is a wrong answer, which must count: it is scored as the fixed guess.
    found = len(result.occluder.faces) > 0
    points = (
        result.occluder.surface_points(baselines.SCORED_POINTS) if found else baselines.ellipsoid_points(method.rig)
    )
    return Answer(points, result.emitter), {"misfit": result.misfits.result}, [doubt.cause for doubt in result.warnings]


def _fixed_guesses(rig: Rig) -> dict[str, Answer]:
    return {
        "a fixed ellipsoid": Answer(points=baselines.ellipsoid_points(rig)),
        "a flat emitter": Answer(emitter=baselines.flat_emitter(rig.emitter.pixels)),
        "a fixed glow": Answer(emitter=baselines.glow_emitter(rig.emitter.pixels)),
    }


def _scores(guess: Answer, truth: Sample) -> dict[str, float]:
    scores: dict[str, float] = {}
    if guess.points is not None:
        functions = OCCLUDER_SCORES | (PLACED_SCORES if guess.placed else {})
        scores |= {name: float(score(guess.points, truth.points)) for name, score in functions.items()}
    if guess.emitter is not None:
        scores |= {name: float(score(guess.emitter, truth.emitter)) for name, score in EMITTER_SCORES.items()}
    return scores
