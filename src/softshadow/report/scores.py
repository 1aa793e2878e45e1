"""Scores as rows for a CSV file, and as tables to read."""

from collections.abc import Iterator, Sequence
from typing import Any

from softshadow.evaluation.scoring import RESULT, Evaluation, Scores

# Each score's heading, and its digits after the point.
COLUMNS = {
    "shape_chamfer": ("shape Chamfer", 4),
    "f_score": ("F-score", 2),
    "placed_error_mm": ("placed error, mm", 1),
    "outline_iou": ("outline IoU", 2),
    "emitter_mse": ("MSE", 4),
    "emitter_psnr": ("PSNR, dB", 1),
    "aligned_psnr": ("aligned PSNR, dB", 1),
    "emitter_ssim": ("SSIM", 2),
    "misfit": ("misfit", 4),
    "cpu_seconds": ("CPU, s", 1),
}
REFERENCE = "softshadow"
_LOWER_IS_BETTER = "shape_chamfer", "placed_error_mm", "emitter_mse"
Table = list[list[str]]


def rounded(name: str, score: float, sign: str = "", more: int = 0) -> str:
    return f"{score:{sign}.{COLUMNS[name][1] + more}f}"


def cells(names: Sequence[str], means: Scores, errors: Scores, sign: str = "", more: int = 0) -> list[str]:
    """Each mean that there is, with its standard error if it has one; with `more` digits than usual."""
    texts = {name: rounded(name, mean, sign, more) for name, mean in means.items()}
    texts |= {name: f"{texts[name]} ± {rounded(name, error, more=more)}" for name, error in errors.items()}
    return [texts.get(name, "") for name in names]


def score_names(evaluation: Evaluation) -> list[str]:
    """The scores that the result has, in the order of the columns."""
    return [name for name in COLUMNS if name in evaluation.cases[0].scores[RESULT]]


def score_table(evaluation: Evaluation) -> Table:
    """A row of headings, and the mean scores of each guess that shares a score with the result.

    After the result come its reference, if it has one, and their difference case by case.
    """
    names, errors = score_names(evaluation), evaluation.errors()
    rows = [[guess, *cells(names, means, errors[guess])] for guess, means in evaluation.means().items()]
    if reference := evaluation.reference:
        rows[1:1] = (
            [REFERENCE, *cells(names, reference.means()[RESULT], reference.errors()[RESULT])],
            [f"{RESULT} − {REFERENCE}", *cells(names, *evaluation.changes(reference), sign="+")],
        )
    return [["", *(COLUMNS[name][0] for name in names)], *(row for row in rows if any(row[1:]))]


def single_table(scores: dict[str, Scores]) -> Table:
    """A row of headings, and the scores of each guess at one case."""
    names = [name for name in COLUMNS if name in scores[RESULT]]
    return [
        ["", *(COLUMNS[name][0] for name in names)],
        *([guess, *cells(names, scores[guess], {})] for guess in scores),
    ]


def best_blind_guess(evaluation: Evaluation) -> tuple[Scores, Scores]:
    """For each score, the best mean of a guess that ignores the photo; and its standard error."""
    means, errors = evaluation.means(), evaluation.errors()
    best = {}
    for name in score_names(evaluation):
        if blind := [(scores[name], guess) for guess, scores in means.items() if guess != RESULT and name in scores]:
            best[name] = (min if name in _LOWER_IS_BETTER else max)(blind)[1]
    spread = {name: errors[guess][name] for name, guess in best.items() if name in errors[guess]}
    return {name: means[guess][name] for name, guess in best.items()}, spread


def case_rows(evaluation: Evaluation) -> Iterator[dict[str, Any]]:
    """A row for each guess at each case."""
    for case in evaluation.cases:
        names = {"key": case.truth.key, "shape": case.truth.meta["shape"], "category": case.truth.meta["category"]}
        for guess, scores in case.scores.items():
            said = {"warnings": "; ".join(case.warnings), "failure": case.failure} if guess == RESULT else {}
            yield names | {"guess": guess} | scores | said


def as_markdown(table: Table) -> str:
    head, *rows = ([cell.replace("|", "\\|") for cell in row] for row in table)
    return "\n".join(f"| {' | '.join(row)} |" for row in (head, ["---"] * len(head), *rows))


def as_text(table: Table) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(
        "  ".join([name.ljust(widths[0]), *map(str.rjust, others, widths[1:])]).rstrip() for name, *others in table
    )
