"""Simulated scenes for the physics inversions, clean or with the faults of real photos.

A scene depends on its number alone. The solvers' constants were chosen on numbers under `HELD_OUT`, and the published
figures come from the numbers from there on.
"""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor

from softshadow.factory.emitters import make_photograph, make_sign
from softshadow.factory.shapes import make_shape
from softshadow.geometry.mesh import Mesh
from softshadow.geometry.posing import Posing, draw_pose
from softshadow.io.photos import resize
from softshadow.physics import Physics
from softshadow.physics.sensor import add_background, add_noise
from softshadow.rig import DEFAULT_RIG, Rig

HELD_OUT = 1000
CATEGORIES = "chair", "table", "lamp", "shelf", "bottle", "letter", "ball", "ring", "frame", "primitives"
RIGS = {
    "default": DEFAULT_RIG,
    # A wide emitter far to one side of the wall.
    "oblique": DEFAULT_RIG.replace(
        emitter={"x": (0, 0.7), "z": (0.05, 0.45)},
        wall={"x": (0.7, 1.7), "z": (0, 1)},
        occluder_region={"x": (0.5, 0.95), "y": (0.42, 0.7), "z": (0.1, 0.55)},
    ),
    # A close view of a small patch, lit by a monitor that dims with angle.
    "narrow": DEFAULT_RIG.replace(
        distance=1,
        emitter={"z": (0.1, 0.4), "pixels": (28, 36), "view_exponents": {"horizontal": 2, "vertical": 8}},
        wall={"x": (0.5, 0.95), "z": (0.05, 0.5), "pixels": (120, 120), "vignetting": 0.25},
        occluder_region={"x": (0.38, 0.66), "y": (0.48, 0.74), "z": (0.1, 0.42)},
    ),
}


@dataclass(frozen=True)
class Scene:
    """A photo, the rig and the occluder as their owner believes them to be, and the true emitter."""

    photo: Tensor
    rig: Rig
    occluder: Mesh
    emitter: np.ndarray


def make_scene(number: int, rig: str = "default", snr: float = 50, faults: bool = False, shadow: bool = True) -> Scene:
    """3 × 3 sources a pixel, which no solver uses.

    `faults` adds crosstalk, a background, a mottled wall, and errors in the rig and in the occluder's mesh. Every
    other such scene faces the wall squarely, as things on a bench do, and every fourth has one source a pixel.
    """
    rng, generator = np.random.default_rng(number), torch.Generator().manual_seed(number)
    believed = RIGS[rig]
    shape = make_shape(CATEGORIES[number % len(CATEGORIES)], rng)
    sizes = {"narrow": (0.1, 0.2), "oblique": (0.2, 0.3)}.get(rig, (0.12, 0.25))
    posing = Posing(sizes, (0, 0 if faults and rng.random() < 0.5 else 360), "shadow" if rig == "default" else "region")
    occluder = draw_pose(shape, believed, rng, posing).apply(shape)
    emitter = _emitter(number % 3, believed.emitter.pixels, rng)
    if not faults:
        photo = Physics(believed)(emitter, occluder if shadow else None)
        return Scene(add_noise(photo, snr, generator), believed, occluder, emitter)

    warp = np.eye(3) + rng.normal(0, 0.015, (3, 3))
    built = Mesh((occluder.vertices - occluder.centre) @ warp + rng.normal(occluder.centre, 1e-3), occluder.faces)
    physics = Physics(mismeasured(believed, rng), 1 if rng.random() < 0.25 else 3)
    photo = add_background(physics(emitter, built if shadow else None), rng.uniform(10, 30), generator)
    mottle = sum(width * gaussian_filter(rng.normal(size=photo.shape[:2]), width) for width in (1, 4, 16))
    photo *= torch.from_numpy(1 + rng.uniform(0, 0.004) * mottle / np.std(mottle))[..., None]
    return Scene(add_noise(photo, snr, generator), believed, occluder, emitter)


def mismeasured(rig: Rig, rng: np.random.Generator) -> Rig:
    """The rig as it may really be: edges 2 mm out, other dimming and vignetting, and crosstalk of up to 35%."""
    exponents = rig.emitter.view_exponents
    return rig.replace(
        distance=rig.distance + rng.normal(0, 2e-3),
        emitter={
            "x": list(rig.emitter.x + rng.normal(0, 2e-3, 2)),
            "z": list(rig.emitter.z + rng.normal(0, 2e-3, 2)),
            "view_exponents": {name: abs(value + rng.normal(0, 0.3 + 0.15 * value)) for name, value in exponents},
        },
        wall={
            "x": list(rig.wall.x + rng.normal(0, 2e-3, 2)),
            "z": list(rig.wall.z + rng.normal(0, 2e-3, 2)),
            "vignetting": abs(rig.wall.vignetting + rng.normal(0, 0.07)),
            "colour_mix": np.maximum(np.eye(3), 0.35 * rng.random((3, 3)) ** 2).tolist(),
        },
    )


def _emitter(kind: int, pixels: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """A sign, a photograph that fills the frame, or a textured cut-out on black."""
    if kind < 2:
        return (make_sign, make_photograph)[kind](pixels, rng)
    outline = np.zeros(1)
    while not 0.15 < outline.mean() < 0.7:
        outline = make_sign((4 * pixels[0], 4 * pixels[1]), rng).max(axis=-1, keepdims=True) > 0.1
    picture = resize(outline.astype(np.float32), pixels) * np.sqrt(make_photograph(pixels, rng))
    return picture / picture.max()
