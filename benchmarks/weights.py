"""SSD's first guess, before any fit, on validation scenes: the shipped weights, or a new round against them.

python benchmarks/weights.py DIR [CHECKPOINT ...] [--limits]

Each checkpoint after the first is given as its paired difference from the first, with the standard error. "honesty" is
the error of each number of the pose over the error that the network expects, on average: 1 is honest, more is too sure.
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from held_out import RIGS, HeldOut

from softshadow import Rig
from softshadow.evaluation.benchmark.tracks import Track
from softshadow.evaluation.cases import FAULTY
from softshadow.geometry.posing import Posing
from softshadow.inverse.networks import Networks
from softshadow.io.shards import Sample
from softshadow.metrics import emitter_psnr, f_score, placed_error
from softshadow.models.loading import load_ssd
from softshadow.rig import DEFAULT_RIG

COLUMNS = "F-score", "placed, mm", "PSNR", "honesty"
LIMITS = {"emitter": (0.25, 0.5, 1.5, 2.5), "wall": (0.5, 0.3)}


def scaled(part: str, factor: float) -> Track:
    """The default rig, with the sides of its emitter or its wall scaled."""
    ends = {axis: np.array(getattr(getattr(DEFAULT_RIG, part), axis)) for axis in "xz"}
    edges = {axis: (pair.mean() + factor * (pair - pair.mean())).tolist() for axis, pair in ends.items()}
    return Track(0, DEFAULT_RIG.replace(**{part: edges}), Posing(placing="region" if part == "wall" else "shadow"))


def score(networks: Networks, rig: Rig, scene: Sample) -> list[float]:
    found = networks.first_guess(rig, torch.from_numpy(scene.photo), 1, torch.Generator().manual_seed(0))
    cloud, truth = found.clouds[0], torch.from_numpy(scene.points).float()
    honesty = np.abs(_pose(cloud.numpy(), rig) - _pose(scene.points, rig)) / found.errors[0].numpy()
    scores = f_score(cloud, truth), placed_error(cloud, truth), emitter_psnr(found.emitters[0], scene.emitter)
    return [*map(float, scores), honesty.mean()]


def _pose(points: np.ndarray, rig: Rig) -> np.ndarray:
    x, y, z = (points.min(0) + points.max(0)) / 2 - rig.emitter.centre
    return np.array([x / y, z / y, np.log(y), np.log(np.ptp(points, axis=0).max() / y)])


def report(title: str, tables: Sequence[np.ndarray]) -> None:
    """Each of `tables` is (scenes, columns)."""
    for index, table in enumerate(tables):
        values, sign = (table - tables[0], "+") if index else (table, "")
        errors = values.std(0, ddof=1) / len(values) ** 0.5
        cells = (f"{mean:{sign}.3f} ± {error:.3f}" for mean, error in zip(values.mean(0), errors, strict=True))
        print(f"{'' if index else title:26}" + "".join(f"{cell:>18}" for cell in cells), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path, metavar="DIR", help="keeps the scenes")
    parser.add_argument("checkpoints", nargs="*", default=["shipped"], help="files, or the word shipped")
    parser.add_argument("--limits", action="store_true", help="stretch the default rig, with clean photos")
    parser.add_argument("--scenes", type=int, default=96, help="in the default rig; a quarter as many in each other")
    arguments = parser.parse_args()
    contenders = [Networks(load_ssd(None if path == "shipped" else path), None) for path in arguments.checkpoints]
    limits = {f"{part} x {factor}": scaled(part, factor) for part, factors in LIMITS.items() for factor in factors}
    print(" " * 26 + "".join(f"{name:>18}" for name in COLUMNS))
    with HeldOut(arguments.out / "validation", "val") as scenes:
        for name, track in (limits if arguments.limits else dict.fromkeys(("clean", *RIGS))).items():
            clean = scenes.cases(name, arguments.scenes // (1 if name == "clean" else 4), track)
            for suffix, cases in [("", clean)] + [(", faults", replace(clean, condition=FAULTY))] * (not track):
                seen = cases.seen()
                report(name + suffix, [np.array([score(one, cases.rig, case) for case in seen]) for one in contenders])


if __name__ == "__main__":
    main()
