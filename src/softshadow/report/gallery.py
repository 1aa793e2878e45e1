"""An evaluation's cases, chosen by rank and never by eye."""

import numpy as np
from matplotlib.figure import Figure

from softshadow.evaluation.run import RESULT, Case, Evaluation
from softshadow.report.figures import show_image, show_points


def ranked_cases(evaluation: Evaluation) -> dict[str, Case]:
    """The best, the median and the worst case by shape Chamfer; fewer, if there are not three."""
    ranked = sorted(evaluation.cases, key=lambda case: case.scores[RESULT]["shape_chamfer"])
    names = {len(ranked) // 2: "median", len(ranked) - 1: "worst", 0: "best"}
    return {names[place]: ranked[place] for place in sorted(names)}


def shown_points(case: Case) -> np.ndarray:
    """The estimated occluder. If only its shape was estimated, it is given the true place and size."""
    points, truth = case.answer.points, case.truth.points
    assert points is not None
    if case.answer.placed:
        return points
    low, high = truth.min(axis=0), truth.max(axis=0)
    return points * (high - low).max() + (low + high) / 2


def gallery_figure(evaluation: Evaluation) -> Figure:
    """A row for each of the `ranked_cases`: its photo, and each truth beside its estimate."""
    picked = ranked_cases(evaluation)
    columns = 3 if picked["best"].answer.emitter is None else 5
    figure = Figure(figsize=(2.6 * columns, 2.6 * len(picked)), layout="constrained")
    for row, (rank, case) in zip(figure.subplots(len(picked), columns, squeeze=False), picked.items(), strict=True):
        estimate = "estimate" if case.answer.placed else "estimated shape"
        show_image(row[0], case.truth.photo, f"{rank}: Chamfer {case.scores[RESULT]['shape_chamfer']:.4f}")
        show_points(row[1], case.truth.points, evaluation.rig, title="true occluder")
        show_points(row[2], shown_points(case), evaluation.rig, title=estimate)
        if case.answer.emitter is not None:
            show_image(row[3], case.truth.emitter, "true emitter")
            show_image(row[4], case.answer.emitter, "estimate")
    return figure
