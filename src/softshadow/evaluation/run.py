"""Scores of a method on a split of shards, beside those of guesses that ignore the photo."""

from pathlib import Path
from typing import Any

from softshadow.evaluation.memory import Memory
from softshadow.evaluation.method import DEFAULT_SNR, Condition, Method
from softshadow.evaluation.scoring import Answer, Case, Evaluation
from softshadow.evaluation.splits import Split, check_count
from softshadow.runtime.progress import Progress

__all__ = ["Answer", "Case", "Evaluation", "evaluate"]


def evaluate(
    shards: str | Path,
    *,
    checkpoint: str | Path | None = None,
    sdf_checkpoint: str | Path | None = None,
    split: str = "test",
    cases: int = 24,
    snr: float = DEFAULT_SNR,
    sbr: float | None = None,
    shape_only: bool = False,
    progress: bool = False,
    **options: Any,
) -> Evaluation:
    """Reconstruct up to `cases` photos, spread evenly over a split, with noise and background added; and score them.

    With no `checkpoint` the shipped weights are scored, or the voxel method if they do not fit the shards' rig; the
    settings say which. `shape_only` stops SSD after its first stage, which is far quicker. `options` are those of
    `reconstruct`.
    """
    source = Split(shards, split)
    check_count(cases)
    method = Method(source.manifest.rig, checkpoint, sdf_checkpoint, shape_only, **options)
    scored = method.evaluate(source.spread(cases), Condition(snr, sbr), Memory(), Progress(progress), "evaluating")
    settings = scored.facts["settings"] | {"shards": str(shards)}
    facts = {"split": split, "cases_in_split": source.listing.count, "settings": settings}
    return Evaluation(scored.rig, scored.cases, facts)
