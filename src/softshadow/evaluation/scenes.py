"""The experiments' scenes that shards cannot give: procedural ones, under other lights too, and a capture.

A procedural scene depends on its number alone. Its shape is drawn from a stream that the factory never uses, so no
network has trained on it.
"""

import colorsys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from softshadow.errors import InputError
from softshadow.evaluation.baselines import SCORED_POINTS
from softshadow.evaluation.memory import Memory
from softshadow.factory.emitters import fit_view, make_photograph, make_sign, make_sketch
from softshadow.factory.shapes import CATEGORIES, make_shape
from softshadow.geometry.mesh import Mesh
from softshadow.geometry.posing import draw_pose, turned
from softshadow.io.exposures import PhotoReader
from softshadow.io.meshes import MESH_SUFFIXES, read_occluder, write_mesh
from softshadow.io.photos import read_emitter, resize
from softshadow.io.shards import Sample
from softshadow.physics.outline import cast_outline
from softshadow.rig import Rig, load_rig
from softshadow.simulation import simulate

_STREAM = 0x5C3E
# The categories are listed by family. Taking every fifth lets a few cases vary already.
_ROTA = [category for start in range(5) for category in CATEGORIES[start::5]]
_BULKY = "ball", "cabinet", "sofa", "bottle", "vessel", "letter", "car"  # they reflect enough light to matter
_SLOTS = (0.2, 0.3), (0.5, 0.7), (0.8, 0.3)  # where the objects are seen, as shares of the emitter's x and z
_OBJECT_SIZE = 0.5  # of the emitter's shorter side
_FINE = 4
_NO_DISTANCES = np.zeros((0, 4), dtype=np.float32)


def procedural_scene(rig: Rig, number: int, memory: Memory, width: float = 1.0) -> Sample:
    """A default scene, with its picture shrunk to `width` of the emitter. A small light casts a hard shadow."""

    def lit(occluder: Mesh, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        emitter = _shrunk(_picture(rig, number, rng), width)
        return simulate(occluder, emitter, rig), emitter

    return _scene(rig, number, memory, ("picture", width), lit)


def reflecting_scene(rig: Rig, number: int, memory: Memory, spread: float, paths: int) -> Sample:
    """Three lit objects in place of the emitter: one on its plane, the others up to `spread` metres behind it.

    Each is moved along the line of sight from the occluder region's centre, and grown to look the same from there, so
    that only depth changes. The true emitter is that view, in the objects' plain colours.
    """

    def lit(occluder: Mesh, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        things = [
            _object(rig, slot, depth, rng) for slot, depth in zip(_SLOTS, rng.permutation(3) * spread / 2, strict=True)
        ]
        hues = rng.random() + np.arange(3) / 3
        colours = [colorsys.hsv_to_rgb(hue % 1, 0.85, 0.9) for hue in hues]
        with TemporaryDirectory() as scratch:
            files = [_painted(Path(scratch, f"{index}.obj"), things[index], colours[index]) for index in range(3)]
            photo = simulate(occluder, None, rig, engine="blender", paths=paths, objects=files)
        return photo, _view(rig, things, colours)

    return _scene(rig, number, memory, ("objects", spread, paths), lit)


def read_capture(folder: str | Path, rig_file: str = "rig.yaml", stem: str = "occluder") -> tuple[Rig, Sample]:
    """A photograph and its truth: `photo.npy`, `rig.yaml`, `emitter.npy` and a mesh named `occluder`."""
    folder = Path(folder)
    rig = load_rig(folder / rig_file)
    mesh = next((path for suffix in MESH_SUFFIXES if (path := folder / f"{stem}{suffix}").is_file()), None)
    if mesh is None:
        raise InputError(f"{folder}: has no true occluder, named {stem} with one of {', '.join(MESH_SUFFIXES)}")
    taken, emitter = PhotoReader(rig)(folder / "photo.npy"), read_emitter(folder / "emitter.npy", rig)
    if taken.clipped.any():
        raise InputError(f"{folder / 'photo.npy'}: has clipped pixels, to which no noise can be added")
    if emitter.max() > 1.001:
        raise InputError(f"{folder / 'emitter.npy'}: reaches {emitter.max():.3g}, but a true emitter lies in 0..1")
    occluder, name = read_occluder(mesh, rig), folder.resolve().name
    points, meta = occluder.surface_points(SCORED_POINTS), {"shape": name, "category": "capture"}
    return rig, Sample(name, taken.light, emitter, points, _NO_DISTANCES, meta, outline=cast_outline(rig, occluder))


def _scene(
    rig: Rig,
    number: int,
    memory: Memory,
    light: tuple[Any, ...],
    lit: Callable[[Mesh, np.random.Generator], tuple[np.ndarray, np.ndarray]],
) -> Sample:
    """`lit` gives an occluder's photo and the true emitter, and `light` says how."""
    category = _ROTA[number % len(_ROTA)]
    meta = {"shape": f"{category}_{number}", "category": category}
    arrays = memory.recall(
        "scene", (rig.to_dict(), number, category, light), partial(_made, rig, number, category, lit)
    )
    return Sample(f"procedural_{number:04d}", **arrays, sdf=_NO_DISTANCES, meta=meta)


def _made(rig: Rig, number: int, category: str, lit: Callable[..., tuple[np.ndarray, np.ndarray]]) -> dict[str, Any]:
    rng = np.random.default_rng([_STREAM, number])
    shape = make_shape(category, rng)
    try:
        occluder = draw_pose(shape, rig, rng).apply(shape)
    except InputError:
        raise InputError("rig: has no room for a default scene, whose whole shadow falls on the wall") from None
    photo, emitter = lit(occluder, rng)
    points = occluder.surface_points(SCORED_POINTS, seed=1)
    return {"photo": photo, "emitter": emitter, "points": points, "outline": cast_outline(rig, occluder)}


def _picture(rig: Rig, number: int, rng: np.random.Generator) -> np.ndarray:
    if number % 3:
        return (make_sign if number % 3 == 1 else make_photograph)(rig.emitter.pixels, rng)
    shown = make_shape(CATEGORIES[rng.integers(len(CATEGORIES))], rng)
    return fit_view(make_sketch(shown.surface_points(SCORED_POINTS), rng), rig.emitter.pixels, rng)


def _shrunk(picture: np.ndarray, width: float) -> np.ndarray:
    """The picture in the middle of a black frame, at full brightness."""
    rows, columns = (max(1, round(side * width)) for side in picture.shape[:2])
    top, left = (len(picture) - rows) // 2, (picture.shape[1] - columns) // 2
    framed = np.zeros_like(picture)
    framed[top : top + rows, left : left + columns] = resize(picture, (rows, columns))
    return framed / framed.max()


def _object(rig: Rig, slot: tuple[float, float], depth: float, rng: np.random.Generator) -> Mesh:
    plane, eye = rig.emitter, rig.occluder_region.centre
    shape = make_shape(_BULKY[rng.integers(len(_BULKY))], rng)
    centre = np.array([np.interp(slot[0], (0, 1), plane.x), 0, np.interp(slot[1], (0, 1), plane.z)])
    size = _OBJECT_SIZE * min(np.ptp(plane.x), np.ptp(plane.z))
    near = Mesh(turned(shape.vertices, rng.uniform(-30, 30)), shape.faces).placed(centre, size)
    return Mesh(eye + (near.vertices - eye) * (1 + depth / eye[1]), near.faces)


def _painted(path: Path, mesh: Mesh, colour: tuple[float, float, float]) -> Path:
    """Write a mesh with a colour, which only a file can carry to the renderer."""
    write_mesh(path, mesh)
    path.with_suffix(".mtl").write_text("newmtl paint\nKd {} {} {}\n".format(*colour))
    path.write_text(f"mtllib {path.stem}.mtl\nusemtl paint\n{path.read_text()}")
    return path


def _view(rig: Rig, things: list[Mesh], colours: list[tuple[float, float, float]]) -> np.ndarray:
    """The objects as seen from the occluder region's centre, on the emitter's pixels."""
    plane, eye = rig.emitter, rig.occluder_region.centre
    rows, columns = (_FINE * side for side in plane.pixels)
    canvas = Image.new("L", (columns, rows))
    pen = ImageDraw.Draw(canvas)
    for index, thing in sorted(enumerate(things, start=1), key=lambda pair: pair[1].centre[1]):
        rays = thing.vertices - eye
        x, _, z = (eye - rays * eye[1] / rays[:, 1:2]).T
        # An emitter's columns run toward −x, and its rows downward.
        places = np.stack([(plane.x[1] - x) / np.ptp(plane.x) * columns, (plane.z[1] - z) / np.ptp(plane.z) * rows], 1)
        for corners in places[thing.faces]:
            pen.polygon(corners.ravel().tolist(), fill=index)
    return resize(np.array([(0, 0, 0), *colours], dtype=np.float32)[np.asarray(canvas)], plane.pixels)
