"""The photo of one scene."""

from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch

from softshadow.errors import InputError, require_blender
from softshadow.factory import blender
from softshadow.factory.primitives import union
from softshadow.factory.recipe import MAX_CYCLES_PATHS, Engine
from softshadow.factory.sources import TO_UPRIGHT
from softshadow.geometry.mesh import NOTHING, Mesh
from softshadow.geometry.posing import chosen_pose
from softshadow.io.meshes import read_mesh, read_occluder
from softshadow.io.photos import Picture, linear_to_srgb, read_emitter
from softshadow.physics.operator import Physics
from softshadow.physics.sensor import FAULTY_SBR, FAULTY_SNR, add_camera_faults, degrade
from softshadow.rig import Rig, load_rig
from softshadow.runtime import children

_BLENDER_SECONDS = 86_400


def simulate(
    occluder: Mesh | str | Path | Sequence[Mesh | str | Path] | None,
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
    faults: bool = False,
    exposure: float | None = None,
) -> np.ndarray:
    """Return the photo of a scene, float32 (wall rows, wall columns, 3), in the formula's absolute values.

    `occluder` is a mesh in the rig's frame (see `pose_mesh`), or a list of them; None leaves the wall unshadowed.
    `emitter` is a picture file or linear (rows, columns, 3) radiosity, and is stretched over the rig's emitter pixels.

    `snr` and `sbr`, in dB against the clean photo, add noise and a background that are drawn from `seed`. `faults` adds
    a mottled wall, vignetting and crosstalk, and makes their defaults 40 and 20. With an `exposure` the photo is uint8
    sRGB, as a camera saves it: at 1 the brightest light is white, and more clips.

    The fast engine puts `samples` × `samples` sources in each emitter pixel. The Blender engine follows `paths` light
    paths to each wall pixel, and in place of the emitter it can show lit, matte `objects`, in the rig's frame too.
    """
    _check_options(seed, engine, paths, exposure)
    if (emitter is None) == (not objects):
        raise InputError("give either an emitter or objects")
    if objects and engine != "blender":
        raise InputError("only --engine blender can render objects")
    rig = load_rig(rig)
    whole = occluder_of(occluder, rig)
    mesh = whole if len(whole.faces) else None

    if emitter is None:
        photo = _in_blender(
            blender.render_objects, rig, mesh, [_checked_object(_mesh_or_file(one), rig) for one in objects], paths
        )
    elif engine == "blender":
        photo = _in_blender(blender.render_photos, rig, mesh, read_emitter(emitter, rig)[None], paths, 0)[0]
    else:
        photo = Physics(rig, samples)(read_emitter(emitter, rig), mesh)

    generator = torch.Generator().manual_seed(seed)
    if faults:
        photo = add_camera_faults(
            photo, generator, FAULTY_SNR if snr is None else snr, FAULTY_SBR if sbr is None else sbr
        )
    else:
        photo = degrade(photo, snr, sbr, generator)
    light = photo.contiguous().numpy()
    if exposure is None:
        return light
    return np.round(255 * linear_to_srgb(exposure * (light / (light.max() or 1)))).astype(np.uint8)


def pose_mesh(
    mesh: Mesh | str | Path,
    rig: Rig | str | Path | None = None,
    *,
    up: Literal["y", "z"] = "z",
    yaw: float = 0.0,
    size: float | None = None,
    place: Sequence[float] | None = None,
) -> Mesh:
    """Stand a mesh in the rig, whatever its units and origin.

    `up` is its own up axis, and `yaw` a turn in degrees, anticlockwise as seen from above. `size` is then the longest
    side of its bounding box, in metres, and `place` that box's centre. By default each is kept if it suits the
    occluder region; otherwise the shadow fills about half the wall, in the middle.
    """
    if up not in ("y", "z"):
        raise InputError(f"up = {up!r}: must be 'y' or 'z'")
    if not np.isfinite(yaw):
        raise InputError(f"yaw = {yaw}: must be finite")
    rig = load_rig(rig)
    if size is not None and not 0 < size <= 10 * rig.distance:
        raise InputError(f"size = {size}: must be a positive length in metres, not millimetres")
    centre = None if place is None else _as_array(place, "place", "x, y and z")
    if centre is not None and not (centre.shape == (3,) and np.isfinite(centre).all() and 0 < centre[1] < rig.distance):
        raise InputError(f"place = {place}: must be x, y and z in metres, with y between 0 and {rig.distance:g}")
    source = _mesh_or_file(mesh)
    name, shape = ("mesh", source) if isinstance(source, Mesh) else (source, read_mesh(source))
    if not (len(shape.faces) and np.isfinite(shape.vertices).all() and shape.size > 0):
        raise InputError(f"{name}: has no surface, or coordinates that are not finite")
    upright = Mesh(shape.vertices @ np.transpose(TO_UPRIGHT[up]), shape.faces)
    return chosen_pose(upright, rig, yaw, size, centre).apply(upright)


def occluder_of(parts: Mesh | str | Path | Sequence[Mesh | str | Path] | None, rig: Rig | str | Path | None) -> Mesh:
    """One mesh of all the parts, each of which must stand in the rig."""
    listed = parts if isinstance(parts, list | tuple) else [] if parts is None else [parts]
    return union([NOTHING, *(read_occluder(_mesh_or_file(part), load_rig(rig)) for part in listed)])


def _mesh_or_file(thing: Any) -> Mesh | Path:
    if isinstance(thing, str | PathLike):
        return Path(thing)
    if not isinstance(thing, Mesh):
        raise InputError(f"a mesh must be a file or a Mesh(vertices, faces), not a {type(thing).__name__}")
    vertices, faces = _as_array(thing.vertices, "vertices", "(n, 3)"), _as_array(thing.faces, "faces", "(n, 3)")
    if vertices.shape[1:] != (3,) or faces.shape[1:] != (3,) or not np.isin(faces, np.arange(len(vertices))).all():
        raise InputError("a Mesh needs (n, 3) vertices, and (m, 3) faces that count them from 0")
    return Mesh(vertices, faces.astype(np.int64))


def _as_array(values: Any, name: str, form: str) -> np.ndarray:
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name}: must be numbers, {form}, in rows of equal length") from None


def _check_options(seed: int, engine: str, paths: int, exposure: float | None) -> None:
    if exposure is not None and not 0 < exposure < 1e6:
        raise InputError(f"exposure = {exposure}: must be a positive factor, such as 0.9 or 1.2")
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
    require_blender("--engine fast")
    with children.workspace() as scratch:
        try:
            return torch.from_numpy(
                children.call(children.WIDE_BLENDER, scratch, _BLENDER_SECONDS, function, *arguments)
            )
        except children.Fault as fault:
            raise InputError(f"the scene cannot be rendered: {fault}") from None
