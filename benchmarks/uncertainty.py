"""How often SSD's reported uncertainty covers its error, on the scenes of `unseen.py`.

python benchmarks/uncertainty.py DIR
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from tqdm import tqdm

import softshadow
from softshadow.evaluation.cases import Condition
from softshadow.evaluation.splits import Split
from softshadow.geometry.unit_frame import centre_and_size
from softshadow.inverse.methods.located import AXES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("shards", type=Path)
    parser.add_argument("--cases", type=int, default=24)
    arguments = parser.parse_args()
    split, rows = Split(arguments.shards, "test"), []
    for sample in tqdm(split.spread(arguments.cases), unit="case"):
        result = softshadow.reconstruct(Condition().applied(sample).photo, split.manifest.rig, method="ssd")
        centre, size = (part.numpy() for part in centre_and_size(torch.from_numpy(sample.points)))
        errors = np.append(result.occluder.centre - centre, result.occluder.size - size)
        rows.append(np.abs(errors) / [result.uncertainty[name] for name in AXES])
    for name, deviations in zip(AXES, np.transpose(rows), strict=True):
        print(f"{name}: {np.mean(deviations < 2):.0%} within two deviations; the worst is {deviations.max():.1f} off")


if __name__ == "__main__":
    main()
