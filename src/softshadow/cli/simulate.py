"""Simulate the photo of one scene.

The photo holds the formula's absolute values, with no noise or background unless asked.
"""

import argparse
from pathlib import Path

from softshadow.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.argument_default = argparse.SUPPRESS  # the defaults are those of `simulate`
    add = parser.add_argument
    add("--rig", metavar="R", help="a rig file (default: the default rig)")
    add("--occluder", metavar="MESH", default=None, help="a mesh in the rig's frame (default: none, and no shadow)")
    light = parser.add_mutually_exclusive_group(required=True).add_argument
    light("--emitter", metavar="IMAGE", help="a picture, which is stretched over the emitter")
    light("--object", dest="objects", action="append", metavar="MESH", help="a lit object in its place; repeatable")
    add(
        "--out", required=True, type=Path, metavar="FILE", help="the photo, as .npy; or as .png, brightened, to look at"
    )
    add("--snr", type=float, metavar="DB", help="add Gaussian noise")
    add("--sbr", type=float, metavar="DB", help="add a smooth background")
    add("--seed", type=int, metavar="S", help="of the noise and the background (default 0)")
    add("--engine", choices=("fast", "blender"), help="default fast; --object needs blender")
    add("--samples", type=int, metavar="N", help="fast engine: N×N sources in each emitter pixel (default 3)")
    add("--paths", type=int, metavar="N", help="Blender engine: light paths to each wall pixel (default 4096)")


def run(arguments: argparse.Namespace) -> None:
    out = arguments.out
    if out.suffix.lower() not in (".npy", ".png") or out.is_dir():
        raise InputError(f"{out}: the photo must be a .npy or .png file")

    from softshadow.io.photos import write_array, write_png
    from softshadow.simulation import simulate

    photo = simulate(**{name: value for name, value in vars(arguments).items() if name not in ("run", "out")})
    if out.suffix.lower() == ".png":
        write_png(out, photo / (photo.max() or 1))
    else:
        write_array(out, photo)
    print(f"Photo: {out}")
