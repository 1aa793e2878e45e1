"""Fit a rig to photos of known pictures, with or without an occluder.

It fits the view exponents, the vignetting, the colour mix, and small errors in the distance and the edges.
"""

import argparse
import sys
from pathlib import Path

from softshadow.cli.options import add_force_argument, given, inputs_of
from softshadow.cli.photo_options import add_photo_arguments
from softshadow.errors import InputError
from softshadow.runtime.outputs import Outputs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_photo_arguments(parser, needed=False)
    parser.add_argument("--rig", metavar="R", help="the rig as measured (default: the default rig)")
    add = parser.add_argument
    add("--emitter", action="append", type=Path, metavar="IMAGE", help="what the emitter showed; one for each photo")
    add("--occluder", metavar="MESH", help="in the rig's frame (default: there was none)")
    add("--unknown-occluder", action="store_true", help="there was one, of unknown shape: fit it too, as flat")
    add("--flat", action="append", type=Path, metavar="FILE", help="the wall under a white screen, with no occluder")
    add("--tone-curve", action="store_true", help="also fit the --gamma that makes the photos linear")
    add("--tolerance", type=float, metavar="METRES", help="how far off the rig's edges may be (default 0.01)")
    parser.add_argument("--out", required=True, type=Path, metavar="FILE", help="the fitted rig")
    add_force_argument(parser)


def run(arguments: argparse.Namespace) -> None:
    out = arguments.out
    if out.suffix.lower() not in (".yaml", ".yml", ".json") or out.is_dir():
        raise InputError(f"{out}: the fitted rig must be a .yaml or .json file")

    from softshadow.report.recognition import is_fit_figure

    picture = out.with_name(f"{out.name}.fit.png")
    names, inputs = [picture.name, out.name], inputs_of(arguments)
    outputs = Outputs(
        "calibrate", out.parent, names, inputs, arguments.force, named=[out.name], recognise=is_fit_figure
    )
    outputs.check()

    from softshadow.inverse.calibration import calibrate
    from softshadow.io.rigs import save_rig
    from softshadow.report.figures import fit_figure, write_figure
    from softshadow.rig import load_rig

    measured = load_rig(arguments.rig)
    found = calibrate(
        arguments.photos, rig=measured, progress=True, **given(arguments, "photos", "rig", "out", "force")
    )
    with outputs.writing() as stage:
        save_rig(stage / out.name, found.rig)
        write_figure(stage / picture.name, fit_figure(found.photo, found.fit))
    for difference in found.rig.differences(measured):
        print(f"  {difference}")
    print(f"Misfit: {found.misfit_before:.2%} before, {found.misfit:.2%} after; noise {found.noise:.2%}")
    if arguments.tone_curve:
        print(f"Tone curve: read this camera's photos with --gamma {found.gamma:g}")
    for note in found.notes:
        print(note)
    for warning in found.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    print(f"Rig: {out}\nPicture: {picture}")
