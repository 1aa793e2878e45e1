"""Samples that have a rig of their own, carried into the network's as a user's photo will be."""

import json
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch

from softshadow.models.canonical import FEATURES, CanonicalFrame
from softshadow.models.ssd import SoftShadowDiffusion
from softshadow.rig import Rig
from softshadow.training.batches import Batch


@lru_cache(maxsize=4096)  # of about 60 kB each
def _frame(network: SoftShadowDiffusion, rig: str) -> CanonicalFrame:
    return network.frame(Rig.from_dict(json.loads(rig), "meta.json"))


def carry_home(batch: Batch, rigs: Sequence[str], network: SoftShadowDiffusion) -> Batch:
    """Carry each sample whose rig, as JSON, is not empty. The batch gains the `unseen` and `features` of `RigInput`."""
    count, rows, columns, _ = batch["photo"].shape
    arrays = {name: batch[name].cpu().numpy().copy() for name in ("photo", "emitter", "points", "other_falloff")}
    arrays["unseen"] = np.zeros((count, rows, columns), np.float32)
    arrays["features"] = np.zeros((count, FEATURES), np.float32)
    for index in np.flatnonzero(list(map(bool, rigs))):
        frame = _frame(network, rigs[index])
        emitter = frame.emitter_to_home(arrays["emitter"][index])
        arrays["emitter"][index] = emitter / max(emitter.max(), 1e-12)
        arrays["photo"][index] = frame.photo_to_home(arrays["photo"][index])
        arrays["points"][index] = frame.points_to_home(arrays["points"][index])
        arrays["other_falloff"][index] = frame.home != network.rig
        arrays["unseen"][index], arrays["features"][index] = frame.unseen, frame.features
    return batch | {name: torch.from_numpy(array).to(batch["photo"].device) for name, array in arrays.items()}
