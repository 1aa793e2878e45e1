"""Validation scenes for the network alone, in rigs that training does not single out."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from common import unpacked

from softshadow import Mesh, Rig, simulate
from softshadow.factory import emitters
from softshadow.factory.plan import split_shapes
from softshadow.factory.primitives import normalised
from softshadow.factory.sources import TO_UPRIGHT, find_models
from softshadow.geometry.posing import Posing, draw_pose
from softshadow.io.meshes import read_mesh
from softshadow.rig import DEFAULT_RIG

HOME = DEFAULT_RIG.replace(wall={"pixels": (96, 96)})


def _rig(distance: float, emitter: list, wall: list, region: list, **light: object) -> Rig:
    parts = {"emitter": ("xz", emitter), "wall": ("xz", wall), "occluder_region": ("xyz", region)}
    edges = {name: dict(zip(*part, strict=True)) for name, part in parts.items()}
    return HOME.replace(distance=distance, **edges).replace(emitter=light)


RIGS = {
    "default": (HOME, Posing()),
    "laptop": (
        _rig(0.6, [(0, 0.3), (0.02, 0.21)], [(0.1, 0.7), (-0.1, 0.45)], [(0.14, 0.36), (0.17, 0.33), (0.03, 0.25)]),
        Posing((0.08, 0.15)),
    ),
    "room": (
        _rig(3.2, [(0, 1.2), (0.7, 1.4)], [(0.6, 3.0), (0, 2.2)], [(0.6, 1.8), (1.2, 2.0), (0.4, 1.6)]),
        Posing((0.4, 0.8)),
    ),
    "wall to the left": (
        _rig(1.4, [(1, 1.5), (0.3, 0.6)], [(-0.1, 0.9), (0.1, 1.0)], [(0.65, 1.15), (0.45, 0.8), (0.25, 0.7)]),
        Posing((0.15, 0.3)),
    ),
    "small wall": (
        _rig(
            1.03,
            [(0.03, 0.43), (0.14, 0.44)],
            [(0.54, 0.95), (0.06, 0.47)],
            [(0.42, 0.66), (0.5, 0.74), (0, 0.38)],
            view_exponents={"horizontal": 2, "vertical": 6},
        ),
        Posing((0.15, 0.24), placing="region"),
    ),
}


def with_emitter_scaled(factor: float) -> tuple[Rig, Posing]:
    """The default rig, with penumbras `factor` times as wide."""
    plane = HOME.emitter
    edges = {axis: np.mean(ends) + factor * (ends - np.mean(ends)) for axis, ends in (("x", plane.x), ("z", plane.z))}
    return HOME.replace(emitter={axis: ends.tolist() for axis, ends in edges.items()}), Posing()


def with_wall_cut(share: float) -> tuple[Rig, Posing]:
    """The default rig, with `share` of each side of the wall photographed."""
    edges = {
        axis: np.mean(ends) + share * (ends - np.mean(ends)) for axis, ends in (("x", HOME.wall.x), ("z", HOME.wall.z))
    }
    return HOME.replace(wall={axis: ends.tolist() for axis, ends in edges.items()}), Posing(placing="region")


@dataclass(frozen=True)
class Scene:
    points: np.ndarray
    emitter: np.ndarray
    photo: np.ndarray


def validation_shapes(count: int) -> list[Mesh]:
    """ShapeNet and ModelNet shapes from the half that `tune.py` tunes on."""
    with unpacked("shapenet") as shapenet, unpacked("modelnet") as modelnet:
        found = find_models([*shapenet.iterdir(), *modelnet.iterdir()])
        models = split_shapes(found, {}, (0, 1, 1), ())["val"][:count]
        meshes = [(read_mesh(model.path), TO_UPRIGHT[model.axes]) for model in models]
    return [normalised(Mesh(mesh.vertices @ upright.T, mesh.faces)) for mesh, upright in meshes]


def validation_photographs() -> list[np.ndarray]:
    with unpacked("photographs", "pictures") as folder:
        return [emitters.read_picture(path, 192) for path in emitters.find_photographs(folder / "gb82")]


def make_scenes(rig: Rig, posing: Posing, shapes: list[Mesh], photographs: list[np.ndarray]) -> Iterator[Scene]:
    """One for each shape, before a sketch, a sign and a photograph in turn."""
    for number, shape in enumerate(shapes):
        rng, pixels = np.random.default_rng(number), rig.emitter.pixels
        if number % 3 == 0:
            emitter = emitters.fit_view(emitters.make_sketch(shapes[number - 1].surface_points(2048), rng), pixels, rng)
        elif number % 3 == 1:
            emitter = emitters.make_sign(pixels, rng)
        else:
            emitter = emitters.crop_photograph(photographs[number // 3 % len(photographs)], pixels, rng)
        occluder = draw_pose(shape, rig, rng, posing).apply(shape)
        yield Scene(occluder.surface_points(2048), emitter, simulate(occluder, emitter, rig))
