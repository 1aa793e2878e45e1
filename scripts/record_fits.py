"""Fit the photos of some shards, and keep each coarse stage beside the true shape: the lifting network's data.

A run resumes, and several with different seeds may share OUT.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from softshadow.inverse.measurement import Measurement
from softshadow.inverse.networks import Networks, load_networks
from softshadow.inverse.solid.fit import Fitter
from softshadow.inverse.solid.level import Scene, around_shadow
from softshadow.inverse.solid.lift import LiftingFrame
from softshadow.inverse.solid.start import guess_start
from softshadow.inverse.solid.tuning import SolidTuning
from softshadow.io.shards import Sample, read_manifest, read_samples
from softshadow.models.lifting import onto_outline
from softshadow.physics.sensor import add_camera_faults, degrade
from softshadow.rig import Rig
from softshadow.runtime.atomic import atomic_path
from softshadow.runtime.progress import Progress
from softshadow.runtime.threads import single_threaded

_LEAST_OVERLAP = 0.2  # of the two outlines' areas together
_FILLED = "photograph", "collage"  # pictures that fill the frame are rarer in the shards than they are in use
_VALIDATION = 128  # photos


def spoiled(photo: Tensor, rng: np.random.Generator, generator: torch.Generator) -> Tensor:
    """Clean, with a camera's faults, or very noisy."""
    match rng.choice(3, p=(0.62, 0.3, 0.08)):
        case 0:
            return degrade(photo, rng.uniform(48, 62), None, generator)
        case 1:
            return add_camera_faults(photo, generator, rng.uniform(42, 54), rng.uniform(14, 28))
    return degrade(photo, rng.uniform(24, 38), rng.uniform(8, 20), generator)


def fitted(rig: Rig, photo: Tensor, networks: Networks, generator: torch.Generator) -> list[Scene]:
    """What is believed after the coarse stages, and after the next."""
    measurement, fitter = Measurement.of(rig, photo), Fitter(SolidTuning(), None, 0)
    first = fitter.begin(measurement, guess_start(networks, measurement, 2, generator, points=1024, steps=6)[0])
    measurement = around_shadow(measurement, first.solid)
    if (descent := fitter.coarse(measurement, first)) is None:
        return []
    scene = descent.scene()
    return [scene, fitter.stage(measurement, scene, fitter.tuning.coarse_stages)[0].scene()]


def beside_truth(scene: Scene, sample: Sample) -> dict[str, np.ndarray] | None:
    """What the network reads and what it should answer, or None if the fit has failed.

    The truth is moved so that its outline lies on the fit's, since no network could predict that move.
    """
    frame = LiftingFrame(scene)
    points, queries = frame.local(sample.points), frame.local(sample.sdf[:, :3])
    found = frame.outlines[:, 0].round()
    (move,) = onto_outline(frame.views.outlines(points, gap=2)[:, 0], found)
    true = frame.views.outlines(points + move, gap=2)[:, 0]
    if (found * true).sum() < _LEAST_OVERLAP * (found + true).sum():
        return None
    arrays = {"outlines": frame.outlines[0], "views": torch.cat(frame.views), "cloud": frame.cloud[0]}
    arrays |= {"points": points[0] + move, "queries": queries[0] + move}
    arrays |= {"distances": torch.from_numpy(sample.sdf[:, 3] / frame.size)}
    return {name: array.half().numpy() for name, array in arrays.items()}


@single_threaded()
@torch.no_grad()
def record(shards: Path, split: str, out: Path, count: int, seed: int) -> None:
    manifest, networks = read_manifest(shards), load_networks(None, None, False)
    total = manifest.splits[split].count
    for number, sample in enumerate(Progress(True).over(read_samples(shards, split), split, "photo", total)):
        rng, rig, name = np.random.default_rng([seed, number]), sample.rig or manifest.rig, f"{sample.key}_{seed}"
        chance = count / total * (1.7 if sample.meta["emitter"]["kind"] in _FILLED else 0.75)
        if rng.random() > chance or any(out.glob(f"{name}_*.npz")) or networks.objection(rig):
            continue
        generator = torch.Generator().manual_seed(int(rng.integers(2**62)))
        photo = spoiled(torch.from_numpy(sample.photo), rng, generator)
        for stage, scene in enumerate(fitted(rig, photo, networks, generator)):
            if arrays := beside_truth(scene, sample):
                with atomic_path(out / f"{name}_{stage}.npz") as partial, partial.open("wb") as file:
                    np.savez(file, **arrays)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shards", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--count", type=int, default=2000, help="about how many photos; each takes 2 core-seconds")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for split, count in ("val", min(_VALIDATION, arguments.count)), ("train", arguments.count):
        record(arguments.shards, split, arguments.out / split, count, arguments.seed)
