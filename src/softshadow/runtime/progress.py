"""What a run tells the person who waits for it, on standard error."""

import sys
from collections.abc import Iterable, Iterator, Sized
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")
Bar: TypeAlias = tqdm
_LOG_INTERVAL = 30  # seconds


@dataclass(frozen=True)
class Progress:
    """Bars on a terminal. Redirected output gets a plain line twice a minute instead, and none for short work."""

    shown: bool

    def say(self, message: str) -> None:
        if self.shown:
            tqdm.write(message, file=sys.stderr)

    def bar(self, title: str, total: int | None, unit: str, done: int = 0, *, leave: bool = True) -> Bar:
        """A count to `update`, with the time left if the `total` is known. With `leave`, its last state stays."""
        hidden = not self.shown or done == total
        common = {"desc": title, "total": total, "initial": done, "unit": unit, "disable": hidden, "smoothing": 0.02}
        if draws_bars():
            return tqdm(**common, mininterval=0.2, leave=leave)
        line = "{desc}: {n_fmt} of {total_fmt} in {elapsed}, {remaining} left" if total else "{desc}: {n} in {elapsed}"
        pace = {"delay": _LOG_INTERVAL, "mininterval": _LOG_INTERVAL, "miniters": 1}
        return tqdm(**common, **pace, file=_Log(), bar_format=line + "{postfix}", position=0, leave=leave)

    def over(
        self, items: Iterable[Item], title: str, unit: str, total: int | None = None, *, leave: bool = False
    ) -> Iterator[Item]:
        """The `items`, counted as they are used."""
        with self.bar(title, len(items) if isinstance(items, Sized) else total, unit, leave=leave) as bar:
            for item in items:
                yield item
                bar.update()


def draws_bars() -> bool:
    """Whether standard error can redraw a line: a terminal or a notebook can, and a file or a pipe cannot."""
    return sys.stderr is not None and (sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel"))


class _Log:
    """A stream for tqdm that turns each redrawing into a line of its own."""

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip(), file=sys.stderr, flush=True)

    def flush(self) -> None:
        """Each line has been flushed."""


def in_bytes(count: float) -> str:
    return tqdm.format_sizeof(count, "B").replace("k", " k").replace("M", " M").replace("G", " G").replace("T", " T")
