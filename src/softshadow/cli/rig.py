"""Write a commented rig file to start from; or check one, say what limits it, and draw it.

Leave occluder_region out of the file to have one suggested.
"""

import argparse
import os
from pathlib import Path

from softshadow.cli.options import add_force_argument, given
from softshadow.errors import InputError
from softshadow.runtime.outputs import check_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("rig", nargs="?", type=Path, metavar="RIG", help="the rig file to check and draw")
    add(
        "--out", type=Path, metavar="FILE", help="the new rig (default rig.yaml), or the drawing (default: RIG as .png)"
    )
    add_force_argument(parser)
    add = parser.add_argument_group("how well it will do").add_argument
    add("--rehearse", type=int, nargs="?", const=3, metavar="N", help="reconstruct N simulated scenes (default 3)")
    add("--faults", action="store_true", help="give their photos a camera's faults (default: only noise, at 50 dB)")
    add("--checkpoint", metavar="C", help="as for reconstruct")
    add("--quick", action="store_true", help="as for reconstruct")


def run(arguments: argparse.Namespace) -> None:
    if arguments.rig is None:
        if arguments.rehearse is not None:
            raise InputError("--rehearse needs a rig file, as RIG")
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

    plan = plan_rig(progress=True, **given(arguments))
    if plan.is_suggested:
        print(f"{arguments.rig} has no occluder region. Add this one, or a smaller box around your own occluder:\n")
        print(
            "occluder_region:", *(f"  {axis}: {list(edges)}" for axis, edges in plan.rig.occluder_region), "", sep="\n"
        )
    else:
        print(f"{arguments.rig} is a valid rig.")
    print(*plan.notes, f"Drawing: {plan.drawing}", sep="\n")
    if plan.rehearsal:
        from softshadow.report.scores import as_text, score_table

        print(f"\nRehearsal, by the method {plan.rehearsal.facts['settings']['method']}:")
        print(as_text(score_table(plan.rehearsal)))
        print("The result counts as far as it beats the other rows, which ignore the photo. A few scenes are a rough")
        print(f"guide, and leave out any error in your measurements.\nScenes: {plan.gallery}")
