"""The files of the benchmark's table."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from softshadow.evaluation.benchmark.table import BLOCKS, OURS, score_blocks
from softshadow.evaluation.memory import Memory
from softshadow.evaluation.scoring import RESULT, Evaluation
from softshadow.report.figures import write_figure
from softshadow.report.gallery import comparison_figure
from softshadow.report.scores import COLUMNS, Table, as_markdown, best_blind_guess, case_rows, cells
from softshadow.report.tables import write_csv
from softshadow.runtime.atomic import write_text
from softshadow.runtime.outputs import Outputs
from softshadow.runtime.progress import Progress

_SCORES = "f_score", "placed_error_mm", "outline_iou", "emitter_psnr", "aligned_psnr", "cpu_seconds"
_GALLERIES = {block.title: f"{block.title.replace(' ', '-')}.png" for block in BLOCKS}


def table_outputs(out: Path, force: bool) -> Outputs:
    return Outputs("benchmark", out, [*_GALLERIES.values(), "cases.csv", "table.md"], force=force)


def save_table(folders: Mapping[str, Path], out: Path, workers: int, force: bool, progress: Progress) -> Table:
    """Score the tracks in `folders`, and write `table.md`, `cases.csv` and a gallery for each block. It resumes."""
    blocks = dict(score_blocks(folders, Memory(out / "cache"), workers, progress))
    table = [["track", "method", *(COLUMNS[name][0] for name in _SCORES)]]
    table += [row for title, rows in blocks.items() for row in _rows(title, rows)]
    scored = [(title, name, row) for title, rows in blocks.items() for name, row in rows.items()]
    with table_outputs(out, force).writing() as stage:
        write_text(stage / "table.md", as_markdown(table) + "\n")
        write_csv(
            stage / "cases.csv",
            ({"track": title, "method": name} | case for title, name, row in scored for case in case_rows(row)),
        )
        for title, rows in blocks.items():
            write_figure(stage / _GALLERIES[title], comparison_figure(rows))
    return table


def _rows(title: str, rows: Mapping[str, Evaluation]) -> Iterator[list[str]]:
    yield [f"{title} ({len(rows[OURS].cases)})", "the best blind guess", *cells(_SCORES, *best_blind_guess(rows[OURS]))]
    for name, row in rows.items():
        yield ["", name, *cells(_SCORES, row.means()[RESULT], row.errors()[RESULT])]
