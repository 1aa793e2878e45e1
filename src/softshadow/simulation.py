"""The photo of one scene."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from softshadow.errors import InputError, require
from softshadow.factory import blender
from softshadow.factory.recipe import MAX_CYCLES_PATHS, Engine
from softshadow.geometry.mesh import Mesh
from softshadow.io.meshes import read_mesh, read_occluder
from softshadow.io.photos import Picture, read_emitter
from softshadow.physics.sensor import degrade
from softshadow.physics.transport import Transport
from softshadow.rig import Rig, load_rig
from softshadow.runtime import children

_BLENDER_SECONDS = 86_400


def simulate(
    occluder: Mesh | str | Path | None,
    emitter: "Picture | None" = None,
    rig: Rig | str | Path | None = None,
    *,
    samples: int = 3,
    snr: float | None = None,
    sbr: float | None = None,
    seed: int = 0,
    engine: Engine = "fast",
    paths: int = 4096,
    objects: Sequence[Mesh | str | Path] = (),
) -> np.ndarray:
    """Return the photo of a scene, float32 (wall rows, wall columns, 3), in the formula's absolute values.

    `occluder` is in the rig's frame; None leaves the wall unshadowed. `emitter` is a picture file or linear
    (rows, columns, 3) radiosity, and is stretched over the rig's emitter pixels. `snr` and `sbr`, in dB against the
    clean photo, add noise and a background that are drawn from `seed`.

    The fast engine puts `samples` × `samples` sources in each emitter pixel. The Blender engine follows `paths` light
    paths to each wall pixel, and in place of the emitter it can show lit, matte `objects`, in the rig's frame too.
    """
    _check_options(seed, engine, paths)
    if (emitter is None) == (not objects):
        raise InputError("give either an emitter or objects")
    if objects and engine != "blender":
        raise InputError("only --engine blender can render objects")
    rig = load_rig(rig)
    mesh = None if occluder is None else read_occluder(occluder, rig)

    if emitter is None:
        photo = _in_blender(blender.render_objects, rig, mesh, [_checked_object(one, rig) for one in objects], paths)
    elif engine == "blender":
        photo = _in_blender(blender.render_photos, rig, mesh, read_emitter(emitter, rig)[None], paths, 0)[0]
    else:
        picture = torch.from_numpy(read_emitter(emitter, rig))
        photo = Transport(rig, mesh, samples).forward(picture)

    return degrade(photo, snr, sbr, torch.Generator().manual_seed(seed)).contiguous().numpy()


def _check_options(seed: int, engine: str, paths: int) -> None:
    if not 0 <= seed < 2**63:
        raise InputError(f"seed = {seed}: must be from 0 to 2⁶³ − 1")
    if engine not in ("fast", "blender"):
        raise InputError(f"engine = {engine!r}: must be 'fast' or 'blender'")
    if not 1 <= paths <= MAX_CYCLES_PATHS:
        raise InputError(f"paths = {paths}: must be from 1 to {MAX_CYCLES_PATHS}")


def _checked_object(thing: Mesh | str | Path, rig: Rig) -> Mesh | Path:
    name, mesh = ("an object", thing) if isinstance(thing, Mesh) else (thing, read_mesh(thing))
    if mesh.bounds[1, 1] >= rig.distance:
        raise InputError(f"{name}: reaches the wall at y = {rig.distance:g}: it must be in metres, in the rig's frame")
    return thing if isinstance(thing, Mesh) else Path(thing).resolve()


def _in_blender(function: Callable[..., np.ndarray], *arguments: Any) -> torch.Tensor:
    require("bpy", "factory")
    with children.workspace() as scratch:
        try:
            return torch.from_numpy(
                children.call(children.WIDE_BLENDER, scratch, _BLENDER_SECONDS, function, *arguments)
            )
        except children.Fault as fault:
            raise InputError(f"the scene cannot be rendered: {fault}") from None
