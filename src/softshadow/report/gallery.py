"""An evaluation's cases, chosen by rank and never by eye."""

from collections.abc import Mapping, Sequence
from textwrap import fill

import numpy as np
from matplotlib.figure import Figure
from PIL import Image, ImageOps

from softshadow.evaluation.scoring import RESULT, Case, Evaluation
from softshadow.report import pictures
from softshadow.report.figures import show_image, show_points

_TILE, _GAP, _TILE_INCHES = 128, 3, 1.25


def ranks(errors: Sequence[float]) -> dict[str, int]:
    """Where the best, the median and the worst of some errors stand; fewer, if there are not three."""
    order = np.argsort(errors, kind="stable")
    names = {len(order) // 2: "median", len(order) - 1: "worst", 0: "best"}
    return {names[place]: int(order[place]) for place in sorted(names)}


def ranked_cases(evaluation: Evaluation) -> dict[str, Case]:
    """The cases at the `ranks` of shape Chamfer."""
    return {rank: evaluation.cases[place] for rank, place in ranks(list(map(_chamfer, evaluation.cases))).items()}


def _chamfer(case: Case) -> float:
    return case.scores[RESULT]["shape_chamfer"]


def shown_points(case: Case) -> np.ndarray:
    """The estimated occluder. If only its shape was estimated, it is given the true place and size."""
    points, truth = case.answer.points, case.truth.points
    assert points is not None
    if case.answer.placed:
        return points
    scaled = points * np.ptp(truth, axis=0).max() / np.ptp(points, axis=0).max()
    return scaled + (truth.min(axis=0) + truth.max(axis=0) - scaled.min(axis=0) - scaled.max(axis=0)) / 2


def first(images: np.ndarray) -> np.ndarray:
    """An image, or the first of a stack: a case with several photos is shown by one."""
    return images[0] if images.ndim == 4 else images


def gallery_figure(evaluation: Evaluation) -> Figure:
    """A row for each of the `ranked_cases`: its photo, and each truth beside its estimate."""
    picked = ranked_cases(evaluation)
    columns = 3 if picked["best"].answer.emitter is None else 5
    figure = Figure(figsize=(2.6 * columns, 2.6 * len(picked)), layout="constrained")
    for row, (rank, case) in zip(figure.subplots(len(picked), columns, squeeze=False), picked.items(), strict=True):
        estimate = "failed: a blind guess" if case.failure else "estimate" if case.answer.placed else "estimated shape"
        rig = case.truth.rig or evaluation.rig
        show_image(row[0], first(case.truth.photo), f"{rank}: Chamfer {_chamfer(case):.4f}")
        show_points(row[1], case.truth.points, rig, title="true occluder")
        show_points(row[2], shown_points(case), rig, title=estimate)
        if case.answer.emitter is not None:
            show_image(row[3], first(case.truth.emitter), "true emitter")
            show_image(row[4], first(case.answer.emitter), estimate)
    return figure


def comparison_figure(rows: Mapping[str, Evaluation]) -> Figure:
    """Evaluations of the same cases, side by side, after the truth. Cases rank by their mean shape Chamfer."""
    scenes = list(zip(*(evaluation.cases for evaluation in rows.values()), strict=True))
    picked = ranks([float(np.mean(list(map(_chamfer, cases)))) for cases in scenes])
    sheets = {rank: _strips(scenes[place]) for rank, place in picked.items()}
    heights = [_TILE_INCHES * len(strips) + 1 for strips in sheets.values()]
    figure = Figure(figsize=(max(5.4, _TILE_INCHES * (len(rows) + 2)), sum(heights)), layout="constrained")
    panels = figure.subplots(len(picked), squeeze=False, height_ratios=heights)[:, 0]
    for axes, (rank, strips) in zip(panels, sheets.items(), strict=True):
        cases = scenes[picked[rank]]
        # One picture for all the tiles: matplotlib is slow to lay out a hundred axes.
        sheet = np.vstack([np.hstack([_tile(picture) for picture in strip]) for strip in strips.values()])
        axes.imshow(sheet, extent=(-0.5, len(cases) + 0.5, len(strips) - 0.5, -0.5))
        scores = ("failed" if case.failure else f"{_chamfer(case):.4f}" for case in cases)
        labels = [f"{fill(label, 18)}\n{score}" for label, score in zip(rows, scores, strict=True)]
        axes.set_xticks(range(len(cases) + 1), ["truth\nChamfer:", *labels], fontsize=8, parse_math=False)
        axes.set_yticks(range(len(strips)), list(strips), fontsize=9)
        axes.set_title(f"{rank}: {cases[0].truth.meta['category']}, {cases[0].truth.key}", parse_math=False)
        axes.tick_params(length=0)
        axes.set_frame_on(False)
    return figure


def _strips(cases: Sequence[Case]) -> dict[str, list[Image.Image | None]]:
    """One scene's pictures, with the truth first. Its clouds share a cube, so that an error of place or size shows."""
    truth = cases[0].truth
    clouds = [truth.points, *map(shown_points, cases)]
    cube = pictures.bounding_cube(*clouds)

    def lights(*images: np.ndarray | None) -> list[Image.Image | None]:
        return [None if image is None else pictures.light_picture(first(image)) for image in images]

    strips = {"photo": lights(None, *(case.truth.photo for case in cases))}
    strips["occluder"] = [pictures.cloud_picture(cloud, cube, side=_TILE) for cloud in clouds]
    shared = all(np.array_equal(case.truth.emitter, truth.emitter) for case in cases)
    strips["emitter"] = lights(truth.emitter if shared else None, *(case.answer.emitter for case in cases))
    if not shared:
        strips["true emitter"] = lights(None, *(case.truth.emitter for case in cases))
    return strips


def _tile(picture: Image.Image | None) -> np.ndarray:
    picture = picture or Image.new("RGB", (1, 1), "white")
    return np.asarray(ImageOps.expand(picture.resize((_TILE, _TILE), Image.Resampling.NEAREST), _GAP, "white"))
