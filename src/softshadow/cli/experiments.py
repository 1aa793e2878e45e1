"""Run the paper's experiments, and write their scores, plots and galleries.

The method's flags apply to the SSD rows, and --grid to the voxel rows. The same command resumes.
"""

import argparse
from pathlib import Path

from softshadow.cli.options import add_force_argument, add_method_arguments, given
from softshadow.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", required=True, type=Path, metavar="DIR")
    add(
        "--only",
        type=_names,
        metavar="NAME,...",
        help="of unseen, snr, sbr, real-snr, real-sbr, hard, reflecting, voxel, algorithms, additions (default: all)",
    )
    add("--cases", type=int, metavar="N", help="in every experiment (default: 3 to 64, by its cost)")
    add("--shards", metavar="DIR", help="the scenes (default: procedural ones)")
    add("--split", choices=("train", "val", "test"), help="default test")
    add("--rig", metavar="R", help="for the procedural scenes (default: the checkpoint's, or the default rig)")
    add("--held-out", type=_names, metavar="A,B", help="categories that training never had (default: the manifest's)")
    add("--capture", metavar="DIR", help="a real photo.npy, with rig.yaml, emitter.npy and a mesh named occluder")
    add("--capture-checkpoint", metavar="C", help="weights for the capture's rig (default: as --method auto chooses)")
    add("--variant", action="append", metavar="NAME=CHECKPOINT", help="another network, as a row of additions")
    add("--paths", type=int, metavar="N", help="Cycles' light paths to each wall pixel (default 1024)")
    add("--workers", type=int, metavar="N", help="processes that reconstruct, of one thread each (default: this one)")
    add_force_argument(parser)
    add_method_arguments(parser)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def run(arguments: argparse.Namespace) -> None:
    variants = {}
    for text in arguments.variant or ():
        name, _, checkpoint = text.partition("=")
        if not (name and checkpoint) or name in variants:
            raise InputError(f"--variant {text}: must be NAME=CHECKPOINT, with a name of its own")
        variants[name] = checkpoint

    from softshadow.report.experiments import run_experiments

    print(f"Report: {run_experiments(variants=variants, progress=True, **given(arguments, 'variant'))}")
