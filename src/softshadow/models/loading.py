"""Trained networks from checkpoints, with neither Lightning nor W&B."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import torch
from pydantic import ValidationError

from softshadow.errors import InputError
from softshadow.io.checkpoints import Header, Kind, averaged_weights, read_checkpoint, shipped
from softshadow.models.lifting import Lifting
from softshadow.models.sdf import SDFAutoencoder
from softshadow.models.settings import LiftingSettings, SDFSettings, SSDSettings
from softshadow.models.ssd import SoftShadowDiffusion

Network = TypeVar("Network", SoftShadowDiffusion, SDFAutoencoder, Lifting)


def load_ssd(path: str | Path | None = None) -> SoftShadowDiffusion:
    """The SSD network of a checkpoint, or the shipped one: on the CPU, in eval mode, with the averaged weights."""
    return _load(path, "ssd", _build_ssd)


def load_sdf(path: str | Path | None = None) -> SDFAutoencoder:
    """The same for the SDF network."""
    return _load(path, "sdf", lambda header: SDFAutoencoder(SDFSettings(**header.network)))


def load_lifting(path: str | Path | None = None) -> Lifting:
    """The same for the lifting network."""
    return _load(path, "lifting", lambda header: Lifting(LiftingSettings(**header.network)))


def _build_ssd(header: Header) -> SoftShadowDiffusion:
    return SoftShadowDiffusion(header.rig, SSDSettings(**header.network))


def _load(path: str | Path | None, kind: Kind, build: Callable[[Header], Network]) -> Network:
    path = shipped(kind) if path is None else path
    header, contents = read_checkpoint(path, kind)
    try:
        # Building draws initial weights; the caller's random numbers should not depend on that.
        with torch.random.fork_rng(devices=[]):
            network = build(header)
    except ValidationError as error:
        problem = error.errors()[0]
        setting = ".".join(map(str, problem["loc"]))
        raise InputError(
            f"{path}: this softshadow cannot build its network ({setting}: {problem['msg']}); a newer one may"
        ) from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    weights = averaged_weights(contents)
    try:
        network.load_state_dict(weights)
    except RuntimeError as error:
        raise InputError(f"{path}: its weights do not fit the network it describes") from error
    if not all(weight.isfinite().all() for weight in weights.values()):
        raise InputError(f"{path}: some of its weights are not finite")
    network.trained_steps = header.steps
    return network.eval().requires_grad_(False)
