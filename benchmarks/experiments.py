"""The paper's experiments, on the shipped weights and the scenes of `held_out.py`.

    python benchmarks/experiments.py DIR --shards data/shipped

`--shards` are those of `make weights`, on which the variants train; without them there are none. It resumes.
"""

import argparse
from pathlib import Path

from common import shared_folder
from held_out import HeldOut

import softshadow
from softshadow.training.run import fit

VARIANT_STEPS = 400
# Each differs from ssd_shipped by these keys. The first is the one that the others are compared with.
VARIANTS = {
    "a short run": {},
    "raw photo": {"network.relative_input": False, "network.three_scales": False},
    "no attention to the map": {"network.cross_attention": False},
    "no pose or emitter head": {"network.pose_head": False, "network.emitter_head": 0},
    "no density head": {"network.density_head": 0},
}
# The experiments that share each count of cases.
CASES = {
    4: ["unseen", "snr", "sbr", "additions"],
    2: ["hard", "reflecting", "voxel"],
    1: ["real-snr", "real-sbr", "algorithms"],
}


def train_variant(name: str, shards: Path, out: Path) -> Path:
    folder = out / "variants" / name.replace(" ", "-")
    model = VARIANTS[name] | {"optimiser.cooldown": [VARIANT_STEPS // 2, VARIANT_STEPS]}
    options = {f"model.init_args.{key}": value for key, value in model.items()} | {
        "data.shards": shards,
        "data.cache": out / "indexes",
        "trainer.default_root_dir": folder,
        "trainer.max_steps": VARIANT_STEPS,
        "ckpt_path": "last",
    }
    return fit(["--config", "ssd_shipped", *(f"--{key}={value}" for key, value in options.items())])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path)
    parser.add_argument("--shards", type=Path)
    arguments = parser.parse_args()
    out, chair = arguments.out, shared_folder() / "captures/chair"
    with HeldOut(out / "scenes") as scenes:
        scenes.cases("clean", max(CASES))
    variants = {name: train_variant(name, arguments.shards, out) for name in VARIANTS if arguments.shards}
    for cases, names in CASES.items():
        page = softshadow.run_experiments(
            out / "study",
            only=names,
            cases=cases,
            shards=out / "scenes/clean",
            capture=chair,
            variants=variants,
            progress=True,
        )
    print(f"Report: {page}")


if __name__ == "__main__":
    main()
