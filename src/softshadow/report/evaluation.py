"""The files of one evaluation."""

import csv
import io
from pathlib import Path

from matplotlib.figure import Figure

from softshadow.evaluation.run import RESULT, Evaluation
from softshadow.io.atomic import write_json, write_text
from softshadow.report.figures import data_url, show_image, show_points, write_figure
from softshadow.report.pages import write_page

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
    folder, summary, gallery = Path(folder), evaluation.summary(), _gallery(evaluation)
    write_json(folder / "scores.json", summary)
    write_text(folder / "cases.csv", _csv(evaluation))
    write_figure(folder / "gallery.png", gallery)
    page, table = folder / "report.html", score_table(evaluation)
    write_page(page, "evaluation.html", title="Evaluation", summary=summary, table=table, gallery=data_url(gallery))
    return page


def score_table(evaluation: Evaluation) -> list[list[str]]:
    """The mean scores as text: a row of headings, and a row for each guess that shares a score with the result."""
    means = evaluation.means()
    names = [name for name in _COLUMNS if name in means[RESULT]]
    rows = [
        [guess, *(f"{scores[name]:.{_COLUMNS[name][1]}f}" if name in scores else "" for name in names)]
        for guess, scores in means.items()
    ]
    return [["", *(_COLUMNS[name][0] for name in names)], *(row for row in rows if any(row[1:]))]


def _csv(evaluation: Evaluation) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, ["key", "shape", "category", "guess", *_COLUMNS, "warnings"], lineterminator="\n")
    writer.writeheader()
    for case in evaluation.cases:
        names = {"key": case.truth.key, "shape": case.truth.meta["shape"], "category": case.truth.meta["category"]}
        names = {column: _as_text(str(name)) for column, name in names.items()}
        for guess, scores in case.scores.items():
            writer.writerow(names | scores | {"guess": guess, "warnings": "; ".join(case.warnings * (guess == RESULT))})
    return text.getvalue()


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _gallery(evaluation: Evaluation) -> Figure:
    ranked = sorted(evaluation.cases, key=lambda case: case.scores[RESULT]["shape_chamfer"])
    picked = {"best": ranked[0], "median": ranked[len(ranked) // 2], "worst": ranked[-1]}
    columns = 3 if ranked[0].answer.emitter is None else 5
    figure = Figure(figsize=(2.6 * columns, 7.8), layout="constrained")
    for row, (rank, case) in zip(figure.subplots(3, columns), picked.items(), strict=True):
        truth, points = case.truth, case.answer.points
        assert points is not None
        if not case.answer.placed:  # only its shape was estimated, so it is shown at the true place and size
            low, high = truth.points.min(axis=0), truth.points.max(axis=0)
            points = points * (high - low).max() + (low + high) / 2
        show_image(row[0], truth.photo, f"{rank}: {case.scores[RESULT]['shape_chamfer']:.4f}")
        show_points(row[1], truth.points, evaluation.rig, title="true occluder")
        show_points(row[2], points, evaluation.rig, title="estimate" if case.answer.placed else "estimated shape")
        if case.answer.emitter is not None:
            show_image(row[3], truth.emitter, "true emitter")
            show_image(row[4], case.answer.emitter, "estimate")
    return figure
