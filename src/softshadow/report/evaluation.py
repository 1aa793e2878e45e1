"""The files of one evaluation, and its view in a notebook."""

import json
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

from PIL import Image

from softshadow.evaluation.scoring import RESULT, Case, Evaluation
from softshadow.report import pictures, views
from softshadow.report.figures import write_figure
from softshadow.report.gallery import comparison_figure, first, gallery_figure, ranked_cases, shown_points
from softshadow.report.pages import render, write_page
from softshadow.report.scores import COLUMNS, REFERENCE, case_rows, rounded, score_table
from softshadow.report.tables import write_csv
from softshadow.runtime.atomic import write_json
from softshadow.runtime.outputs import Outputs

_FILES = "cases.csv", "reference.csv", "gallery.png", "comparison.png", "report.html", "scores.json"
_FIRST_COLUMNS = b'"key","shape","category","guess",', b'"row","method",'


def evaluation_outputs(folder: str | Path, force: bool, inputs: Collection[object] = ()) -> Outputs:
    return Outputs("evaluate", folder, _FILES, inputs, force, recognise=is_released_output)


def is_released_output(path: Path) -> bool:
    """Whether release 0.1.0, which kept no ledger, wrote this file of an evaluation or of an experiment."""
    if path.suffix == ".json":
        summary = json.loads(path.read_bytes())
        return {"standard_errors", "softshadow"} <= set(next(iter(summary.get("rows", {}).values()), summary))
    if path.suffix == ".png":
        with Image.open(path) as picture:
            summaries = [other for name in ("scores.json", "summary.json") if (other := path.with_name(name)).is_file()]
            return "Matplotlib" in picture.info["Software"] and any(map(is_released_output, summaries))
    with path.open("rb") as file:
        start = file.read(1024)
    titles = (f"<title>{title} · softshadow</title>".encode() for title in ("Evaluation", "Experiments"))
    return start.startswith(_FIRST_COLUMNS) if path.suffix == ".csv" else any(title in start for title in titles)


def save_evaluation(evaluation: Evaluation, folder: str | Path, *, force: bool = False) -> Path:
    """Write `scores.json`, `cases.csv`, `gallery.png` and `report.html`, and return the path of the last.

    An evaluation with a `reference` also gets its `reference.csv`, and `comparison.png`. Files of those names that are
    not an earlier evaluation's are replaced only by `force`.
    """
    summary, reference = evaluation.summary(), evaluation.reference
    with evaluation_outputs(folder, force).writing() as stage:
        write_json(stage / "scores.json", summary)
        write_csv(stage / "cases.csv", case_rows(evaluation))
        write_figure(stage / "gallery.png", gallery_figure(evaluation))
        comparison = None
        if reference:
            write_csv(stage / "reference.csv", (row for row in case_rows(reference) if row["guess"] == RESULT))
            write_figure(stage / "comparison.png", comparison_figure({RESULT: evaluation, REFERENCE: reference}))
            with Image.open(stage / "comparison.png") as picture:
                comparison = picture.copy()
        write_page(
            stage / "report.html",
            "evaluation.html",
            title="Evaluation",
            summary=summary,
            rig=evaluation.rig,
            table=score_table(evaluation),
            warnings=Counter(cause for case in evaluation.cases for cause in set(case.warnings)).most_common(),
            gallery={rank: _exhibit(case) for rank, case in ranked_cases(evaluation).items()},
            comparison=comparison,
        )
    return Path(folder, "report.html")


def notebook_view(evaluation: Evaluation) -> str:
    """The table and the gallery as a small piece of HTML, with no script."""
    gallery = {}
    for rank, case in ranked_cases(evaluation).items():
        truth, estimate = case.truth.points, shown_points(case)
        cube = pictures.bounding_cube(truth, estimate)
        shown = {"photo": pictures.light_picture(first(case.truth.photo))}
        for caption, cloud in ("true occluder", truth), ("recovered occluder", estimate):
            shown[caption] = pictures.cloud_picture(cloud, cube, side=128)
        gallery[rank] = shown | dict(zip(("true emitter", "recovered emitter"), _emitters(case), strict=False))
    summary, table = evaluation.summary(), score_table(evaluation)
    return render("evaluation_cell.html", summary=summary, table=table, gallery=gallery)


def _emitters(case: Case) -> list[Image.Image]:
    emitters = () if case.answer.emitter is None else (case.truth.emitter, case.answer.emitter)
    return [pictures.light_picture(first(emitter)) for emitter in emitters]


def _exhibit(case: Case) -> dict[str, Any]:
    """What the page shows of one case. Its two clouds share a cube, so that an error of place or size shows."""
    truth, estimate, scores = case.truth.points, shown_points(case), case.scores[RESULT]
    cube = pictures.bounding_cube(truth, estimate)
    return {
        "case": case,
        "scores": {heading: rounded(name, scores[name]) for name, (heading, _) in COLUMNS.items() if name in scores},
        "photo": pictures.light_picture(first(case.truth.photo)),
        "truth": views.object_view([views.cloud_trace("truth", truth, pictures.TRUE)], cube, axes=False),
        "estimate": views.object_view([views.cloud_trace("estimate", estimate)], cube, axes=False),
        "emitters": _emitters(case),
    }
