"""The files of one evaluation."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from softshadow.evaluation.run import RESULT, Case, Evaluation
from softshadow.io.atomic import write_json
from softshadow.report import pictures, views
from softshadow.report.figures import write_figure
from softshadow.report.gallery import gallery_figure, ranked_cases, shown_points
from softshadow.report.pages import write_page
from softshadow.report.tables import write_csv

# Each score's heading, and its digits after the point.
_COLUMNS = {
    "shape_chamfer": ("shape Chamfer", 4),
    "f_score": ("F-score", 2),
    "placed_error_mm": ("placed error, mm", 1),
    "emitter_mse": ("MSE", 4),
    "emitter_psnr": ("PSNR, dB", 1),
    "emitter_ssim": ("SSIM", 2),
    "misfit": ("misfit", 4),
}


def save_evaluation(evaluation: Evaluation, folder: str | Path) -> Path:
    """Write `scores.json`, `cases.csv`, `gallery.png` and `report.html`, and return the path of the last."""
    folder, summary = Path(folder), evaluation.summary()
    write_json(folder / "scores.json", summary)
    write_csv(folder / "cases.csv", _rows(evaluation), ["key", "shape", "category", "guess", *_COLUMNS, "warnings"])
    write_figure(folder / "gallery.png", gallery_figure(evaluation))
    page = folder / "report.html"
    write_page(
        page,
        "evaluation.html",
        title="Evaluation",
        summary=summary,
        rig=evaluation.rig,
        table=score_table(evaluation),
        warnings=Counter(cause for case in evaluation.cases for cause in set(case.warnings)).most_common(),
        gallery={rank: _exhibit(case) for rank, case in ranked_cases(evaluation).items()},
    )
    return page


def score_table(evaluation: Evaluation) -> list[list[str]]:
    """The mean scores as text: a row of headings, and a row for each guess that shares a score with the result."""
    means = evaluation.means()
    names = [name for name in _COLUMNS if name in means[RESULT]]
    rows = [
        [guess, *(_rounded(name, scores[name]) if name in scores else "" for name in names)]
        for guess, scores in means.items()
    ]
    return [["", *(_COLUMNS[name][0] for name in names)], *(row for row in rows if any(row[1:]))]


def _rounded(name: str, score: float) -> str:
    return f"{score:.{_COLUMNS[name][1]}f}"


def _rows(evaluation: Evaluation) -> Iterator[dict[str, Any]]:
    for case in evaluation.cases:
        names = {"key": case.truth.key, "shape": case.truth.meta["shape"], "category": case.truth.meta["category"]}
        for guess, scores in case.scores.items():
            yield names | scores | {"guess": guess, "warnings": "; ".join(case.warnings * (guess == RESULT))}


def _exhibit(case: Case) -> dict[str, Any]:
    """What the page shows of one case. Its two clouds share a cube, so that an error of place or size shows."""
    truth, estimate, scores = case.truth.points, shown_points(case), case.scores[RESULT]
    cube = pictures.bounding_cube(truth, estimate)
    emitters = () if case.answer.emitter is None else (case.truth.emitter, case.answer.emitter)
    return {
        "case": case,
        "scores": {heading: _rounded(name, scores[name]) for name, (heading, _) in _COLUMNS.items() if name in scores},
        "photo": pictures.light_picture(case.truth.photo),
        "truth": views.object_view([views.cloud_trace("truth", truth, pictures.TRUE)], cube, axes=False),
        "estimate": views.object_view([views.cloud_trace("estimate", estimate)], cube, axes=False),
        "emitters": [pictures.light_picture(emitter) for emitter in emitters],
    }
