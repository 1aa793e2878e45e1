"""Write a commented rig file to start from; or check one, and draw it."""

import argparse
from pathlib import Path

from softshadow.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", nargs="?", type=Path, metavar="RIG", help="the rig file to check and draw")
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="the new rig (default rig.yaml), or the drawing (default: RIG as .png)"
    )


def run(arguments: argparse.Namespace) -> None:
    if arguments.rig is None:
        _start(arguments.out or Path("rig.yaml"))
    else:
        _check(arguments.rig, arguments.out)


def _start(out: Path) -> None:
    from softshadow.io.rigs import save_rig
    from softshadow.rig import DEFAULT_RIG

    if out.exists():
        raise InputError(f"{out}: exists already. Give it as RIG to check it, or name a new file with --out")
    save_rig(out, DEFAULT_RIG)
    print(f"Rig: {out}\nPut in your own measurements, then give it to this command to check it.")


def _check(path: Path, out: Path | None) -> None:
    from softshadow.report.plan import plan_rig
    from softshadow.rig import load_rig

    rig = load_rig(path)
    out = out or path.with_suffix(".png")
    seen = plan_rig(rig, out)
    print(f"{path} is a valid rig.")
    print(f"{seen.unseen:.1%} of the occluder region casts no shadow on the wall.")
    for side, metres in seen.overhang.items():
        reach = f"up to {1000 * metres:.0f} mm" if metres >= 0.001 else "less than 1 mm"
        print(f"  Its {side} lies {reach} outside the field of view.")
    print(f"{seen.unseen_from_centre:.1%} casts none from the emitter's centre, so the photo shows under half of it.")
    print(f"Drawing: {out}")
