"""Write full-screen patterns, with which a monitor and a camera make a 3D scanner.

Show each so that it fills the emitter, photograph the wall, and give both to `reconstruct`.
"""

import argparse
import shlex
from pathlib import Path

from softshadow.cli.options import add_force_argument, given


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", required=True, type=Path, metavar="DIR")
    add("--rig", metavar="R", help="a rig file (default: the default rig)")
    add("--screen", type=int, nargs=2, metavar=("WIDTH", "HEIGHT"), help="in pixels (default: the emitter's shape)")
    add("--count", type=int, metavar="N", help="default 4")
    add("--family", metavar="NAME", help="spots, dots, blocks or checkers (default checkers)")
    add("--seed", type=int, metavar="S", help="of dots and blocks (default 0)")
    add_force_argument(parser)


def run(arguments: argparse.Namespace) -> None:
    from softshadow.patterns import save_patterns

    paths = save_patterns(arguments.out, **given(arguments, "out"))
    words = ["softshadow", "reconstruct", *(f"PHOTO{number + 1}" for number in range(len(paths))), "--same-occluder"]
    words += [word for path in paths for word in ("--emitter", str(path))]
    words += ["--rig", arguments.rig] if arguments.rig else []
    print(f"Patterns: {arguments.out}, with white.png for --flat and black.png for --dark.")
    print(f"Photograph the wall under each, then: {shlex.join([*words, '--out', 'DIR'])}")
