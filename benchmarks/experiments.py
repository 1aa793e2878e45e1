"""All that docs/results.md says of SSD's accuracy: the paper's experiments, on the shipped weights and unseen shapes.

    python benchmarks/experiments.py DIR --shards data/shipped

`--shards` are those of `make weights`, on which the variants train. It takes over two hours on one core, and resumes.
"""

import argparse
from pathlib import Path

from common import shared_folder
from unseen import make_unseen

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
# Neither the kits nor the procedural shapes have any of these 18 models' categories.
HELD_OUT, HELD_OUT_MODELS = ("birdhouse", "camera", "cap", "earphone", "faucet"), 18
# The experiments that share each count of cases. None leaves each its own.
CASES = {
    None: ["unseen", "snr", "sbr", "hard", "reflecting", "voxel", "algorithms", "additions"],
    1: ["real-snr", "real-sbr"],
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
    parser.add_argument("--shards", type=Path, required=True)
    arguments = parser.parse_args()
    out, chair = arguments.out, shared_folder() / "captures/chair"
    make_unseen(out / "unseen")
    make_unseen(out / "held-out", HELD_OUT_MODELS, hold_out=HELD_OUT, split=(0, 0, 1))
    softshadow.run_experiments(out / "held-out-study", only=["unseen"], shards=out / "held-out", progress=True)
    noisy = softshadow.evaluate(out / "unseen", snr=20, sbr=10, progress=True)
    softshadow.save_evaluation(noisy, out / "noisy")
    variants = {name: train_variant(name, arguments.shards, out) for name in VARIANTS}
    adapted = softshadow.adapt(chair / "rig.yaml", out / "chair", progress=True)
    for cases, names in CASES.items():
        page = softshadow.run_experiments(
            out / "study",
            only=names,
            cases=cases,
            shards=out / "unseen",
            capture=chair,
            capture_checkpoint=adapted,
            variants=variants,
            progress=True,
        )
    print(f"Report: {page}")


if __name__ == "__main__":
    main()
