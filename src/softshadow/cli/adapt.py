"""Fine-tune the shipped weights for your rig, on scenes simulated for it.

The same command resumes an interrupted run. The result is DIR/ssd.ckpt, for `reconstruct --checkpoint`.
"""

import argparse
import shlex
from pathlib import Path

from softshadow.cli.options import check_folder, given


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--rig", required=True, metavar="R")
    add("--out", required=True, type=Path, metavar="DIR")
    add(
        "--size",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="the occluder's longest side in metres (default: 0.3 to 0.9 of the region's)",
    )
    add("--meshes", action="append", metavar="DIR[:y|z]", help="shapes to add to the procedural ones; repeatable")
    add("--procedural", type=int, metavar="N", help="procedural shapes (default 1000)")
    add("--count", type=int, metavar="N", help="samples to simulate (default 24000)")
    add("--steps", type=int, metavar="N", help="of training (default 1500)")
    add("--checkpoint", metavar="C", help="weights to start from (default: the shipped ones)")
    add("--seed", type=int, metavar="S", help="default 0")


def run(arguments: argparse.Namespace) -> None:
    check_folder(arguments.out)

    from softshadow.training.adapt import adapt

    weights = adapt(progress=True, **given(arguments))
    words = ["softshadow", "reconstruct", "PHOTO", "--rig", arguments.rig, "--checkpoint", str(weights), "--out", "DIR"]
    print(f"The weights are ready. Next: {shlex.join(words)}")
