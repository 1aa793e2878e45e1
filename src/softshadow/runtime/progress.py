"""What a run tells the person who waits for it, on standard error."""

import sys
from dataclasses import dataclass

from tqdm import tqdm


@dataclass(frozen=True)
class Progress:
    shown: bool

    def say(self, message: str) -> None:
        if self.shown:
            tqdm.write(message, file=sys.stderr)

    def bar(self, title: str, total: int, unit: str, done: int = 0) -> tqdm:
        """A bar with the time left. A log file gets it twice a minute."""
        interval = 0.2 if sys.stderr.isatty() else 30
        hidden = not self.shown or done == total
        return tqdm(
            desc=title, total=total, initial=done, unit=unit, disable=hidden, mininterval=interval, smoothing=0.02
        )


def in_bytes(count: float) -> str:
    return tqdm.format_sizeof(count, "B").replace("k", " k").replace("M", " M").replace("G", " G").replace("T", " T")
