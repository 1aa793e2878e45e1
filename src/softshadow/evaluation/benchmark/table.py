"""The benchmark's table: softshadow and the paper's methods, on its tracks."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from softshadow.evaluation.benchmark.tracks import RIG_TRACKS
from softshadow.evaluation.cases import choose_cases
from softshadow.evaluation.memory import Memory
from softshadow.evaluation.method import Method
from softshadow.evaluation.scoring import Evaluation
from softshadow.runtime.progress import Progress

OURS = "softshadow"
_PIPELINE, _FIRST, _SECOND = "the paper's pipeline", "the paper's Algorithm 1", "the paper's Algorithm 2"
METHODS: dict[str, dict[str, Any]] = {
    _FIRST: {"method": "voxel", "algorithm": "paper-1"},
    _SECOND: {"method": "voxel", "algorithm": "paper-2"},
    _PIPELINE: {"method": "ssd", "refine": "paper", "mesher": "sdf", "draws": 1},
    OURS: {},
}


@dataclass(frozen=True)
class Block:
    """Rows that share their cases: the first `cases` of each of `tracks`, or all."""

    title: str
    tracks: tuple[str, ...]
    methods: tuple[str, ...]
    cases: int | None = None


# The paper's algorithms take several times as long as the others, so they get fewer cases.
BLOCKS = (
    Block("clean", ("clean",), (_PIPELINE, OURS)),
    Block("start of clean", ("clean",), (_FIRST, _SECOND, OURS), 6),
    Block("faults", ("faults",), (_PIPELINE, OURS)),
    Block("other rigs", RIG_TRACKS, (OURS,)),
    Block("several", ("several",), (OURS,)),
)


def score_blocks(
    folders: Mapping[str, Path], memory: Memory, workers: int, progress: Progress
) -> Iterator[tuple[str, dict[str, Evaluation]]]:
    """The title of each block that has a track among `folders`, and its methods' scores."""
    for block in BLOCKS:
        rows: dict[str, Evaluation] = {}
        for track in filter(folders.__contains__, block.tracks):
            cases = choose_cases(folders[track], "test", block.cases, "auto", "auto", False)
            for name in block.methods:
                method = Method(cases.rig, timed=True, workers=workers, **METHODS[name])
                scored = method.evaluate(cases, memory, progress, f"{track}: {name}")
                rows[name] = replace(scored, cases=rows[name].cases + scored.cases) if name in rows else scored
        if rows:
            yield block.title, rows
