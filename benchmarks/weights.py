"""SSD's first guess, before any fit, on validation scenes: the shipped weights, or a new round against them.

python benchmarks/weights.py [CHECKPOINT ...] [--limits]

Each checkpoint after the first is given as its paired difference from the first, with the standard error. "honesty" is
the error of each number of the pose over the error that the network expects, on average: 1 is honest, more is too sure.
"""

import argparse
from collections.abc import Sequence

import numpy as np
import torch
from weights_scenes import (
    RIGS,
    Scene,
    make_scenes,
    validation_photographs,
    validation_shapes,
    with_emitter_scaled,
    with_wall_cut,
)

from softshadow import Rig
from softshadow.inverse.networks import FirstGuess, Networks
from softshadow.metrics import emitter_psnr, f_score, placed_error
from softshadow.models.loading import load_ssd
from softshadow.physics.sensor import add_camera_faults, add_noise

COLUMNS = "F-score", "placed, mm", "PSNR", "honesty"
LIMITS = {f"emitter × {factor}": with_emitter_scaled(factor) for factor in (0.17, 0.25, 0.5, 1.5, 2.5)} | {
    f"wall × {share}": with_wall_cut(share) for share in (0.7, 0.5, 0.3)
}


def guess(networks: Networks, rig: Rig, scene: Scene, number: int, faults: bool) -> FirstGuess:
    generator, photo = torch.Generator().manual_seed(number), torch.from_numpy(scene.photo)
    photo = add_camera_faults(photo, generator) if faults else add_noise(photo, 50, generator)
    return networks.first_guess(rig, photo, 1, generator)


def score(found: FirstGuess, rig: Rig, scene: Scene) -> list[float]:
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
    parser.add_argument("checkpoints", nargs="*", default=["shipped"], help="files, or the word shipped")
    parser.add_argument("--limits", action="store_true", help="stretch the default rig, with clean photos")
    parser.add_argument("--scenes", type=int, default=96, help="in the default rig; a quarter as many in each other")
    arguments = parser.parse_args()
    contenders = [Networks(load_ssd(None if path == "shipped" else path), None) for path in arguments.checkpoints]
    shapes, photographs = validation_shapes(arguments.scenes), validation_photographs()
    print(" " * 26 + "".join(f"{name:>18}" for name in COLUMNS))
    for name, (rig, posing) in (LIMITS if arguments.limits else RIGS).items():
        if objection := contenders[0].objection(rig):
            print(f"{name}: refused: {objection}")
            continue
        chosen = shapes if name == "default" else shapes[: len(shapes) // 4]
        scenes = list(make_scenes(rig, posing, chosen, photographs))
        for faults in (False,) if arguments.limits else (False, True):
            tables = [
                [score(guess(networks, rig, scene, number, faults), rig, scene) for number, scene in enumerate(scenes)]
                for networks in contenders
            ]
            report(name + ", faults" * faults, list(map(np.array, tables)))


if __name__ == "__main__":
    main()
