"""The calls into the scripts of `render/`. They load `bpy`, so they run only in a `children.BLENDER` process."""

import sys
import tempfile
from collections.abc import Iterable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from softshadow.errors import InputError
from softshadow.factory import bundles
from softshadow.factory.sources import TO_UPRIGHT, Model
from softshadow.geometry.mesh import Mesh
from softshadow.io.meshes import read_mesh
from softshadow.io.meshes.surface import Material
from softshadow.physics.falloff import vignetting
from softshadow.resources import packaged
from softshadow.rig import Rig

VIEWS = 3
_ELEVATIONS = (np.radians(5), np.radians(40))
_LEAST_LIGHT = 1e-4


def _script(name: str) -> Any:
    if (folder := str(packaged("render"))) not in sys.path:
        sys.path.insert(0, folder)
    return import_module(name).main


def render_views(model: Model, shape: Mesh, size: int, engine: str, rng: Generator) -> np.ndarray:
    """Three views of a model from random angles: linear (3, size, size, 3). `shape` is its upright geometry."""
    angles = np.column_stack([rng.uniform(0, 2 * np.pi, VIEWS), rng.uniform(*_ELEVATIONS, VIEWS)])
    with tempfile.TemporaryDirectory() as scratch:
        if described := _with_its_colours(model.path, model.member, Path(scratch)):
            to_upright = TO_UPRIGHT[model.axes]
        else:
            described, to_upright = _painted(shape, rng), np.eye(3)
        views = _script("views")(described, to_upright, angles, size, engine, scratch)
    if not np.isfinite(views).all():
        raise InputError("Blender's views of it are not finite")
    # A sheet seen edge-on shows nothing, so its best view stands in.
    light = views.mean(axis=(1, 2, 3))
    if light.max() < _LEAST_LIGHT:
        raise InputError("Blender's views of it are black")
    views[light < _LEAST_LIGHT] = views[light.argmax()]
    return views


def render_photos(rig: Rig, occluder: Mesh | None, emitters: np.ndarray, paths: int, threads: int) -> np.ndarray:
    """Cycles' photos, (n, wall rows, wall columns, 3), of (n, emitter rows, emitter columns, 3) emitters."""
    with tempfile.TemporaryDirectory() as scratch:
        light = _script("penumbra")(rig.to_dict(), _plain(occluder), paths, threads, scratch, emitters=emitters)
    return _through_the_camera(light, rig)


def render_objects(rig: Rig, occluder: Mesh | None, objects: Sequence[Mesh | Path], paths: int) -> np.ndarray:
    """Cycles' photo, (wall rows, wall columns, 3), with lit objects in the rig's frame in place of the emitter."""
    with tempfile.TemporaryDirectory() as scratch:
        models = []
        for index, thing in enumerate(objects):
            described = (
                None if isinstance(thing, Mesh) else _with_its_colours(str(thing), "", Path(scratch, str(index)))
            )
            models.append(described or _plain(thing if isinstance(thing, Mesh) else read_mesh(thing)))
        light = _script("penumbra")(rig.to_dict(), _plain(occluder), paths, 0, scratch, objects=models)
    return _through_the_camera(light, rig)[0]


def _through_the_camera(light: np.ndarray, rig: Rig) -> np.ndarray:
    return (light * vignetting(rig)[..., None] @ np.transpose(rig.wall.colour_mix)).astype(np.float32)


def _with_its_colours(path: str, member: str, folder: Path) -> dict[str, Any] | None:
    """Describe a file for `things.add`, or give None if it has no colours. Its triangles are those of its shadow."""
    if not path:
        return None
    bundle = bundles.gather(path, member)
    if "model.obj" in bundle:
        return {"path": str(bundles.unpack_obj(bundle, folder))}
    surface = bundles.read_surface(bundle, with_colours=True)
    return vars(surface) | {"materials": list(map(vars, surface.materials))} if surface.materials else None


def _plain(mesh: Mesh | None) -> dict[str, Any] | None:
    return None if mesh is None else _in_colours(mesh, [(0.8, 0.8, 0.8)], np.zeros(len(mesh.faces)))


def _in_colours(mesh: Mesh, palette: Iterable[Sequence[float]], paint: np.ndarray) -> dict[str, Any]:
    return vars(mesh) | {"materials": [vars(Material(tuple(colour))) for colour in palette], "paint": paint}


def _painted(shape: Mesh, rng: Generator) -> dict[str, Any]:
    """Give each connected part of a colourless shape one of three random colours."""
    starts, ends = shape.faces[:, :2].ravel(), shape.faces[:, 1:].ravel()
    links = coo_array((np.ones(len(starts)), (starts, ends)), shape=(len(shape.vertices),) * 2)
    count, part = connected_components(links, directed=False)
    palette = rng.uniform(0.15, 1, (3, 3)) ** 2.2
    # Never magenta, which in a view means a missing texture.
    palette[:, 1] = np.maximum(palette[:, 1], 0.7 * palette[:, ::2].min(axis=1))
    palette *= rng.uniform(0.4, 0.9, (3, 1)) / palette.max(axis=1, keepdims=True)
    return _in_colours(shape, palette, rng.choice(3, count, p=(0.6, 0.3, 0.1))[part[shape.faces[:, 0]]])
