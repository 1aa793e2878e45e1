"""Fine-tune the shipped weights for your rig, on scenes simulated for it.

The result is DIR/ssd.ckpt, for `reconstruct --checkpoint`, and DIR/adapt.json has its scores before and after. The same
command resumes an interrupted run, and more --steps extend it. Another --checkpoint, or fewer --steps, train afresh on
the same scenes.
"""

import argparse
import json
import shlex
from pathlib import Path

from softshadow.cli.options import given

_TITLES = {
    "shape_chamfer": "shape Chamfer",
    "f_score": "F-score",
    "placed_error": "placed error, mm",
    "emitter_psnr": "emitter PSNR, dB",
}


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
    add("--workers", type=int, metavar="N", help="processes that simulate the scenes (default: as for `shards`)")
    add("--force", action="store_true", help="replace other scenes in DIR, and files that adapt did not write")


def run(arguments: argparse.Namespace) -> None:
    from softshadow.training.adapt import SCORES, adapt

    weights = adapt(progress=True, **given(arguments))
    scores = json.loads((weights.parent / SCORES).read_bytes())
    if not scores["scenes"]:
        print(f"{weights} is written, but no scene was left to score it on: raise --count and --procedural")
        return
    print(f"The network's first guesses of {scores['scenes']} unseen scenes in this rig, before and after:")
    for name, title in _TITLES.items():
        print(f"  {title:<18}{scores['before'][name]:9.3g}{scores['after'][name]:9.3g}")
    if not scores["gained"]:
        print(f"{weights} is written, but gained nothing clear: keep the first weights, or raise --steps and --count")
        return
    words = ["softshadow", "reconstruct", "PHOTO", "--rig", arguments.rig, "--checkpoint", str(weights), "--out", "DIR"]
    print(f"The weights are ready. Next: {shlex.join(words)}")
