"""The flags that commands share. The defaults of the method's are those of `inverse.methods`."""

import argparse
from pathlib import Path
from typing import Any

from softshadow.runtime.outputs import check_folder as check_folder


def add_method_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--method",
        metavar="NAME",
        help="auto (the default: SSD if its weights serve the rig), ssd, solid, voxel or yours",
    )
    add("--seed", type=int, metavar="S", help="default 0")
    add("--device", help="cpu, cuda or cuda:N (default: a GPU if there is one)")

    add = parser.add_argument_group("SSD").add_argument
    add("--checkpoint", metavar="C", help="the weights of the diffusion model (default: the shipped ones)")
    add("--sdf-checkpoint", metavar="C", help="the weights of the SDF autoencoder (default: the shipped ones)")
    add("--size", type=float, metavar="METRES", help="the occluder's longest side (default: found from the photo)")
    add("--quick", action="store_true", help="a first look in a few seconds, with little refinement")
    add("--draws", type=int, metavar="N", help="guesses that are pooled (default 4, or 1 with --quick)")
    add(
        "--refine",
        choices=("joint", "none", "paper"),
        help="default joint; none keeps the network's guess; paper locates its shape, then solves for the emitter",
    )
    add("--mesher", choices=("density", "sdf", "poisson"), help="mesh the cloud, instead of the fitted solid")
    add("--points", type=int, metavar="N", help="in each cloud (default 2048; the paper: 15000)")
    add("--sampler", choices=("dpm", "ddim", "ancestral"), help="default dpm; the paper's is ancestral")
    add("--steps", type=int, metavar="N", help="of the sampler (default 8, or 6 with --quick; all for ancestral)")

    add = parser.add_argument_group("the voxel method").add_argument
    add("--algorithm", choices=("joint", "paper-1", "paper-2"), help="default joint; or the paper's Algorithm 1 or 2")
    add("--grid", type=int, nargs=3, metavar=("X", "Y", "Z"), help="voxels along each axis of the occluder region")

    add = parser.add_argument_group("the emitter").add_argument
    add("--prior", choices=("tv", "tikhonov"), help="default tv")
    add("--weight", type=float, metavar="W", help="of the prior (default: from the photo; report.json gives it)")


def given(arguments: argparse.Namespace, *others: str) -> dict[str, Any]:
    """The flags that the user gave, as keyword arguments, but for the `others`."""
    return {
        name: value for name, value in vars(arguments).items() if name not in ("run", *others) and value is not None
    }


def add_force_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--force", action="store_true", help="replace files that this command did not write (but never its inputs)"
    )


def inputs_of(arguments: argparse.Namespace) -> list[str | Path]:
    """Every word of the command that may name a file, but --out."""
    values = (value if isinstance(value, list) else [value] for value in given(arguments, "out").values())
    return [word for words in values for word in words if isinstance(word, str | Path)]
