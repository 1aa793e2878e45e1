"""What fine-tuning gained: two sets of SSD weights, on the same unseen scenes, read as `reconstruct` reads a photo."""

from pathlib import Path
from typing import Any

import numpy as np
import torch

from softshadow.inverse.networks import Networks
from softshadow.metrics import emitter_psnr, f_score, placed_error, shape_chamfer
from softshadow.models.loading import load_ssd
from softshadow.models.ssd import SoftShadowDiffusion
from softshadow.physics.sensor import FAULTY_SNR, add_camera_faults, add_noise
from softshadow.rig import Rig
from softshadow.runtime.progress import Progress
from softshadow.training.dataset import ShardDataset

SCENES = 64
LEAST_FALL = 0.05  # of an error, as a share of its mean
LEAST_RISE = 0.2  # of the PSNR, in dB

Scores = dict[str, np.ndarray]
"""Each scene's `shape_chamfer`, `f_score`, `placed_error` and `emitter_psnr`."""


def measure_gain(before: Path, after: Path, scenes: ShardDataset, progress: Progress) -> dict[str, Any]:
    """The mean scores of both weights' first guesses, and whether the second are clearly better."""
    count = min(SCENES, len(scenes))
    if count < 2:
        return {"scenes": 0, "before": {}, "after": {}, "gained": False}
    scores = {
        when: _score(path, scenes, count, f"Scoring {when}", progress)
        for when, path in (("before", before), ("after", after))
    }
    means = {when: {name: float(each.mean()) for name, each in found.items()} for when, found in scores.items()}
    return {"scenes": count, **means, "gained": has_gained(scores["before"], scores["after"])}


def has_gained(before: Scores, after: Scores) -> bool:
    """Of the shape, the place and the picture, one must be clearly better and none clearly worse.

    A clear change is large enough to matter, and over twice its standard error.
    """
    errors = "shape_chamfer", "placed_error"
    changes = [(before[name] - after[name], LEAST_FALL * before[name].mean()) for name in errors]
    changes.append((after["emitter_psnr"] - before["emitter_psnr"], LEAST_RISE))
    clear = [
        gains.mean()
        for gains, least in changes
        if abs(gains.mean()) > max(least, 2 * gains.std(ddof=1) / len(gains) ** 0.5)
    ]
    return bool(clear and min(clear) > 0)


def _score(weights: Path, scenes: ShardDataset, count: int, title: str, progress: Progress) -> Scores:
    networks, rows = _networks_for(weights, scenes.rig), []
    for place in progress.over(range(count), title, "scene"):
        scene, generator = scenes[place * len(scenes) // count], torch.Generator().manual_seed(place)
        photo = scene["photo"]
        photo = add_camera_faults(photo, generator) if place % 2 else add_noise(photo, FAULTY_SNR, generator)
        guess = networks.first_guess(scenes.rig, photo, 1, generator)
        row = {
            score.__name__: score(guess.clouds[0], scene["points"]) for score in (shape_chamfer, f_score, placed_error)
        }
        rows.append(row | {"emitter_psnr": emitter_psnr(guess.emitters[0], scene["emitter"])})
    return {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}


def _networks_for(weights: Path, rig: Rig) -> Networks:
    """Weights that cannot serve the rig are put in it as they are, which is where fine-tuning began."""
    networks = Networks(load_ssd(weights), None)
    if not networks.objection(rig):
        return networks
    moved = SoftShadowDiffusion(rig, networks.diffusion.settings).eval()
    moved.load_state_dict(networks.diffusion.state_dict())
    return Networks(moved, None)
