"""Write a commented rig file to start from; or check one, say what limits it, and draw it.

Leave occluder_region out of the file to have one suggested.
"""

import argparse
import os
from pathlib import Path

from softshadow.cli.options import add_force_argument
from softshadow.errors import InputError
from softshadow.runtime.outputs import check_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("rig", nargs="?", type=Path, metavar="RIG", help="the rig file to check and draw")
    add(
        "--out", type=Path, metavar="FILE", help="the new rig (default rig.yaml), or the drawing (default: RIG as .png)"
    )
    add_force_argument(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.rig is None:
        _start(arguments.out or Path("rig.yaml"), arguments.force)
    else:
        _check(arguments)


def _start(out: Path, force: bool) -> None:
    from softshadow.io.rigs import rig_text, save_rig
    from softshadow.rig import DEFAULT_RIG

    check_file(out)
    real, start = out.parent.resolve() / out.name, rig_text(DEFAULT_RIG, out.suffix).encode()
    is_repeat = real.is_file() and real.stat().st_size == len(start) and real.read_bytes() == start
    if os.path.lexists(real) and not (force or is_repeat):
        raise InputError(
            f"{out}: exists already. Give it as RIG to check it, name a new file with --out, or replace it with --force"
        )
    save_rig(out, DEFAULT_RIG)
    print(f"Rig: {out}\nPut in your own measurements, then give it to this command to check it.")


def _check(arguments: argparse.Namespace) -> None:
    from softshadow.report.plan import plan_rig

    plan = plan_rig(arguments.rig, arguments.out, force=arguments.force)
    if plan.is_suggested:
        print(f"{arguments.rig} has no occluder region. Add this one, or a smaller box around your own occluder:\n")
        print(
            "occluder_region:", *(f"  {axis}: {list(edges)}" for axis, edges in plan.rig.occluder_region), "", sep="\n"
        )
    else:
        print(f"{arguments.rig} is a valid rig.")
    print(*plan.notes, f"Drawing: {plan.drawing}", sep="\n")
