"""Make training data: simulate scenes and write them as WebDataset shards.

The same command resumes an interrupted run, and gives the same bytes with any number of workers.
"""

import argparse


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # An option that is not given is left out, so that the defaults stand in one place: `Recipe` and `make_shards`.
    parser.argument_default = argparse.SUPPRESS
    names: dict = {"type": _names, "action": "extend", "metavar": "A,B"}
    pair: dict = {"type": float, "nargs": 2, "metavar": ("LOW", "HIGH")}

    add = parser.add_argument
    add("--out", required=True, metavar="DIR", help="the folder to write")
    add("--count", required=True, type=int, metavar="N", help="the exact number of samples, over all splits")
    add("--force", action="store_true", help="replace another run in that folder")
    add("--rig", metavar="R", help="a rig file (default: the default rig)")
    add("--seed", type=int, metavar="S", help="default 0")
    add("--split", type=float, nargs=3, metavar=("TRAIN", "VAL", "TEST"), help="shares of shapes (default 90 5 5)")
    add("--shard-size", type=int, metavar="N", help="samples in a shard (default 64)")

    add = parser.add_argument_group("shapes").add_argument
    add(
        "--meshes", action="append", metavar="DIR[:y|z]", help="a folder, zip file or mesh, and its up axis; repeatable"
    )
    add("--procedural", type=int, metavar="N", help="procedural shapes (default 1000, or 0 with --meshes)")
    add("--categories", **names, help="use only these categories")
    add("--hold-out", **names, help="make these categories the test split")
    add("--max-faces", type=int, metavar="N", help="skip larger models (default 500000)")

    add = parser.add_argument_group("scenes").add_argument
    add("--size", **pair, help="the occluder's longest side in metres (default 0.12 0.25)")
    add("--yaw", **pair, help="its turn in degrees; 0 0 faces the wall (default 0 360)")
    add(
        "--placing",
        choices=("shadow", "region", "centre"),
        help="whole shadow on the wall (default), or looser, or fixed",
    )
    add("--drawn-rigs", type=float, metavar="SHARE", help="of scenes that get a random rig of their own (default 0)")
    add("--emitters", **names, help="kinds to draw from (default view,sign,photograph; also sketch,collage,clipart)")
    add("--photographs", metavar="DIR", help="pictures for the emitters (default: a few free ones)")
    add("--clipart", metavar="DIR", help="drawings for the emitters, shown whole on black")
    add("--emitters-per-mask", type=int, metavar="N", help="training samples that share a pose (default 4)")

    add = parser.add_argument_group("light").add_argument
    add("--engine", choices=("fast", "blender"), help="what renders the photos (default fast)")
    add("--samples", type=int, metavar="N", help="fast engine: N×N sources in each emitter pixel (default 3)")
    add("--paths", type=int, metavar="N", help="Blender engine: light paths to each wall pixel (default 1024)")
    add("--view-engine", choices=("cycles", "eevee"), help="what renders the views of models (default cycles)")

    add = parser.add_argument_group("work; none of these changes the samples").add_argument
    add("--workers", type=int, metavar="N", help="local workers (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    add("--cache", metavar="DIR", help="default: $SOFTSHADOW_CACHE, or ~/.cache/softshadow")
    add("--timeout", type=float, metavar="SECONDS", help="a model that takes longer at one step hangs (default 120)")
    add("--quiet", dest="progress", action="store_false", help="show no progress")


def run(arguments: argparse.Namespace) -> None:
    from softshadow.factory.run import make_shards

    manifest = make_shards(**{name: value for name, value in vars(arguments).items() if name != "run"})
    counts = ", ".join(f"{split.count:,} {name}" for name, split in manifest.splits.items())
    print(f"Samples in {arguments.out}: {counts}")
    if manifest.skipped:
        print(f"Skipped models: {len(manifest.skipped):,}; manifest.json gives the reasons")
