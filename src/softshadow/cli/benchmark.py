"""Write the frozen benchmark's tracks, as shards for `evaluate`. It needs no download.

With --table, softshadow and the paper's methods are then scored on them. The same command resumes.
"""

import argparse
import shlex
from pathlib import Path

from softshadow.cli.options import add_force_argument, given
from softshadow.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", required=True, type=Path, metavar="DIR", help="gets a folder for each track")
    add_force_argument(parser)
    add("--tracks", metavar="NAME,...", help="of clean, faults, desk, room, left, patch, several (default: all)")
    add("--table", action="store_true", help="make the manual's table: about 40 minutes on one core")
    add("--workers", type=int, metavar="N", help="processes that reconstruct for --table (default: this one)")

    add = parser.add_argument_group("the same tracks of your own data, which are not the frozen ones").add_argument
    add("--meshes", action="append", metavar="DIR[:UP]", help="such as ShapeNet, as for shards; may be repeated")
    add("--photographs", metavar="DIR", help="for half of the emitters")
    add("--cases", type=int, metavar="N", help="in every track (default: 3 to 24)")


def run(arguments: argparse.Namespace) -> None:
    if arguments.workers is not None and not arguments.table:
        raise InputError("--workers is for --table")

    from softshadow.evaluation.benchmark.build import make_benchmark
    from softshadow.evaluation.benchmark.tracks import VERSION
    from softshadow.evaluation.method import check_workers
    from softshadow.report.benchmark import save_table, table_outputs
    from softshadow.report.scores import as_text
    from softshadow.runtime.progress import Progress

    out, workers = arguments.out, 1 if arguments.workers is None else arguments.workers
    if arguments.table:
        check_workers(workers)
        table_outputs(out, arguments.force).check()
    tracks = [] if arguments.tracks is None else [name.strip() for name in arguments.tracks.split(",")]
    folders = make_benchmark(tracks=tracks, progress=True, **given(arguments, "tracks", "table", "workers"))
    print(f"Wrote {', '.join(folders)} of benchmark {VERSION} to {out}.")
    if arguments.table:
        print(as_text(save_table(folders, out, workers, arguments.force, Progress(True))))
        print(f"Table: {out / 'table.md'}")
    else:
        first = shlex.quote(str(next(iter(folders.values()))))
        print(f"To score a track: softshadow evaluate --shards {first} --out DIR")
