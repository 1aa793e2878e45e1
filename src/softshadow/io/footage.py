"""Frames in order: those of a video, the pictures in a folder, or a program's own."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeAlias

from softshadow.errors import InputError
from softshadow.io.formats import Picture, raw
from softshadow.io.formats.stored import Stored

DEFAULT_RATE = Fraction(25)  # frames a second
VIDEO_SUFFIXES = ".mp4 .mov .m4v .3gp .mkv .webm .avi .mts .m2ts .ts .mpg .mpeg .wmv .mxf .y4m .ogv .flv".split()  # noqa: SIM905
# The better of two kinds that a camera saves side by side comes first.
_STILL_SUFFIXES = *raw.SUFFIXES, *".npy .npz .pt .mat .exr .tif .tiff .png .heic .heif .jpg .jpeg .webp .bmp".split()  # noqa: SIM905
Source: TypeAlias = "str | Path | Sequence[Picture]"


@dataclass(frozen=True)
class Frame:
    """A video's frame. FFmpeg averages it down far faster than numpy could, so its reader asks for a size."""

    name: str
    size: tuple[int, int]
    is_deep: bool  # over 8 bits
    stored: Callable[[tuple[int, int]], Stored]


def is_footage(source: object) -> bool:
    return isinstance(source, str | Path) and (Path(source).suffix.lower() in VIDEO_SUFFIXES or Path(source).is_dir())


class Footage:
    """Its frames can be gone through any number of times, and are never all held."""

    def __init__(self, source: Source, others: Iterable[object] = ()) -> None:
        """`others` are files that are no frames, though they may lie in the folder, such as a dark frame."""
        self.name, self.rate, self.files = "frames", DEFAULT_RATE, list[Path]()
        self._frames: Any = source
        if isinstance(source, str | Path):
            self.name = str(source)
            if Path(source).is_dir():
                self._frames = self.files = _frames_in(Path(source), others)
            else:
                from softshadow.io.video import Video  # FFmpeg is loaded only for a video

                self._frames, self.files = Video(source), [Path(source)]
                self.rate = self._frames.rate
        elif not hasattr(source, "__len__") or getattr(source, "ndim", 4) != 4 or not len(source):
            raise InputError("frames: must be a video, a folder, a list of photos or (frames, rows, columns, 3) values")
        self.count: int | None = len(self._frames) if hasattr(self._frames, "__len__") else self._frames.promised

    def __iter__(self) -> Iterator["Picture | Frame"]:
        return iter(self._frames)

    @property
    def shortfall(self) -> str:
        """Why the last pass through a video ended early, if it did."""
        return getattr(self._frames, "shortfall", "")


def _frames_in(folder: Path, others: Iterable[object]) -> list[Path]:
    """The pictures of the folder's commonest kind, with 2 before 10."""
    apart = {Path(other).resolve() for other in others if isinstance(other, str | Path)}
    files = [path for path in folder.iterdir() if not path.name.startswith(".") and path.resolve() not in apart]
    counts = Counter(path.suffix.lower() for path in files)
    if not counts[suffix := max(_STILL_SUFFIXES, key=counts.__getitem__)]:
        raise InputError(f"{folder}: is a folder with no pictures to take as frames")

    def order(path: Path) -> list[int | str]:
        return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", path.name.casefold()))]

    return sorted((path for path in files if path.suffix.lower() == suffix), key=order)
