"""CSV files in which text stays text."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from softshadow.runtime.atomic import write_text

_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def write_csv(path: str | Path, rows: Iterable[Mapping[str, Any]], columns: Sequence[str] | None = None) -> None:
    """Write rows under `columns`, by default all their keys. A cell that a row lacks is empty.

    Numbers stay numbers. Text is quoted, and gets an apostrophe in front if a spreadsheet would run it as a formula.
    """
    rows = list(rows)
    columns = columns or list(dict.fromkeys(name for row in rows for name in row))
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    writer.writerows([_inert(row.get(name)) for name in columns] for row in rows)
    write_text(path, text.getvalue())


def _inert(cell: Any) -> Any:
    if isinstance(cell, str | Path) and str(cell).lstrip().startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell
