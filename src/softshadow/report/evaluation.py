"""The files of one evaluation."""

from collections import Counter
from pathlib import Path
from typing import Any

from softshadow.evaluation.scoring import RESULT, Case, Evaluation
from softshadow.report import pictures, views
from softshadow.report.figures import write_figure
from softshadow.report.gallery import gallery_figure, ranked_cases, shown_points
from softshadow.report.pages import write_page
from softshadow.report.scores import COLUMNS, case_rows, rounded, score_table
from softshadow.report.tables import write_csv
from softshadow.runtime.atomic import write_json


def save_evaluation(evaluation: Evaluation, folder: str | Path) -> Path:
    """Write `scores.json`, `cases.csv`, `gallery.png` and `report.html`, and return the path of the last."""
    folder, summary = Path(folder), evaluation.summary()
    write_json(folder / "scores.json", summary)
    write_csv(folder / "cases.csv", case_rows(evaluation))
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


def _exhibit(case: Case) -> dict[str, Any]:
    """What the page shows of one case. Its two clouds share a cube, so that an error of place or size shows."""
    truth, estimate, scores = case.truth.points, shown_points(case), case.scores[RESULT]
    cube = pictures.bounding_cube(truth, estimate)
    emitters = () if case.answer.emitter is None else (case.truth.emitter, case.answer.emitter)
    return {
        "case": case,
        "scores": {heading: rounded(name, scores[name]) for name, (heading, _) in COLUMNS.items() if name in scores},
        "photo": pictures.light_picture(case.truth.photo),
        "truth": views.object_view([views.cloud_trace("truth", truth, pictures.TRUE)], cube, axes=False),
        "estimate": views.object_view([views.cloud_trace("estimate", estimate)], cube, axes=False),
        "emitters": [pictures.light_picture(emitter) for emitter in emitters],
    }
