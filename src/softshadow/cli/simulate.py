"""Simulate the photo of one scene.

The photo holds the formula's absolute values, with no noise or background unless asked.
"""

import argparse
import glob
from pathlib import Path
from typing import Any

from softshadow.cli.options import add_force_argument, given, inputs_of
from softshadow.errors import InputError
from softshadow.runtime.outputs import Outputs

_PICTURES = ".png", ".jpg", ".jpeg"


class _Occluder(argparse.Action):
    """Gathers a dict for each --occluder, with the flags of its pose. Those before the first belong to the first."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, value: Any, flag: str | None = None) -> None:
        poses = vars(namespace).setdefault("poses", [{}])
        if self.dest == "mesh" and "mesh" in poses[-1]:
            poses.append({})
        poses[-1][self.dest] = value


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--rig", metavar="R", help="a rig file (default: the default rig)")
    light = parser.add_mutually_exclusive_group(required=True).add_argument
    light("--emitter", metavar="IMAGE", help="a picture, which is stretched over the emitter")
    light("--object", dest="objects", action="append", metavar="MESH", help="a lit object in its place; repeatable")
    add(
        "--out",
        required=True,
        type=Path,
        metavar="FILE",
        help="the photo: linear as .npy or .mat, or 8-bit as .png or .jpg",
    )
    add("--engine", choices=("fast", "blender"), help="default fast; --object needs blender")
    add("--samples", type=int, metavar="N", help="fast engine: N×N sources in each emitter pixel (default 3)")
    add("--paths", type=int, metavar="N", help="Blender engine: light paths to each wall pixel (default 4096)")
    add_force_argument(parser)

    add = parser.add_argument_group(
        "occluders", "Each flag poses the --occluder before it. A posed scene's mesh is written to FILE.occluder.ply."
    ).add_argument
    each: dict[str, Any] = {"action": _Occluder, "default": argparse.SUPPRESS}
    add("--occluder", dest="mesh", **each, metavar="MESH", help="in the rig's frame, unless posed; repeatable")
    add(
        "--up", **each, type=str.lower, choices=("y", "z"), help="the file's up axis (default z; most downloads have y)"
    )
    add("--yaw", **each, type=float, metavar="DEGREES", help="a turn, anticlockwise as seen from above")
    add("--size", **each, type=float, metavar="METRES", help="its longest side (default: its own, if that fits)")
    add("--place", **each, type=float, nargs=3, metavar=("X", "Y", "Z"), help="its centre (default: mid-photo)")

    add = parser.add_argument_group("the camera").add_argument
    add("--snr", type=float, metavar="DB", help="add Gaussian noise")
    add("--sbr", type=float, metavar="DB", help="add a smooth background")
    add("--faults", action="store_true", help="add mottle, vignetting, crosstalk, and by default --sbr 20 --snr 40")
    add("--exposure", type=float, metavar="E", help="give 8-bit sRGB: at 1 the brightest light is white; more clips")
    add("--seed", type=int, metavar="S", help="of the noise, the background and the mottle (default 0)")


def run(arguments: argparse.Namespace) -> None:
    out, poses = arguments.out, getattr(arguments, "poses", [])
    if out.suffix.lower() not in (".npy", ".mat", *_PICTURES) or out.is_dir():
        raise InputError(f"{out}: the photo must be a .npy or .png file, or .mat or .jpg")
    if poses and "mesh" not in poses[0]:
        raise InputError(f"--{next(iter(poses[0]))} needs a mesh to pose, as --occluder")
    posed = f"{out.name}.occluder.ply"
    names = [posed, out.name] if len(poses) > 1 or any(len(pose) > 1 for pose in poses) else [out.name]
    inputs = inputs_of(arguments) + [pose["mesh"] for pose in poses]
    outputs = Outputs("simulate", out.parent, names, inputs, arguments.force, [glob.escape(posed)], named=[out.name])
    outputs.check()

    from softshadow.io.meshes import write_mesh
    from softshadow.io.writing import write_photo
    from softshadow.simulation import occluder_of, pose_mesh, simulate

    meshes = [pose_mesh(rig=arguments.rig, **pose) if len(pose) > 1 else pose["mesh"] for pose in poses]
    options: dict[str, Any] = {"exposure": 1.0} if out.suffix.lower() in _PICTURES else {}
    photo = simulate(meshes, **options | given(arguments, "out", "poses", "force"))
    with outputs.writing() as stage:
        write_photo(stage / out.name, photo)
        if posed in names:
            write_mesh(stage / posed, occluder_of(meshes, arguments.rig))
    if posed in names:
        print(f"Occluder: {out.with_name(posed)}")
    print(f"Photo: {out}")
