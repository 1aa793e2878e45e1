"""How well a rig will do: a few scenes that suit it, simulated, reconstructed and scored."""

from contextlib import suppress
from typing import Any

import numpy as np

from softshadow.errors import InputError
from softshadow.evaluation.baselines import SCORED_POINTS
from softshadow.evaluation.cases import FAULTY, Cases, Condition
from softshadow.evaluation.memory import Memory
from softshadow.evaluation.method import Method
from softshadow.evaluation.scoring import Evaluation
from softshadow.factory.emitters import make_photograph, make_sign
from softshadow.factory.shapes import make_shape
from softshadow.geometry.mesh import Mesh
from softshadow.geometry.posing import Placing, Posing, draw_pose, turned
from softshadow.io.shards import Sample
from softshadow.physics.coverage import field_of_view
from softshadow.physics.outline import cast_outline
from softshadow.rig import Rig
from softshadow.runtime.progress import Progress
from softshadow.simulation import simulate

MAX_SCENES = 100
_STREAM = 0x2E4A  # of random numbers, which the factory never uses
_CATEGORIES = "chair", "letter", "bottle", "table", "lamp", "car", "sofa"
_SIZES = np.array([0.45, 0.75])  # of the room that the region and the field of view leave
_PLACINGS: tuple[Placing, ...] = "shadow", "region", "centre"


def rehearse(rig: Rig, scenes: int, faults: bool = False, progress: bool = False, **options: Any) -> Evaluation:
    """Score `reconstruct`, with these `options`, on photos at 50 dB or with a camera's `faults`."""
    if not 1 <= scenes <= MAX_SCENES:
        raise InputError(f"rehearse = {scenes}: must be from 1 to {MAX_SCENES} scenes")
    method, region = Method(rig, **options), rig.occluder_region
    seen = np.diff(field_of_view(rig, region.centre[1:2], from_centre=True)).min()
    sizes = _SIZES * min(seen, *(region.high - region.low)[::2])
    samples = [_scene(rig, number, sizes) for number in range(scenes)]
    cases = Cases(rig, samples, FAULTY if faults else Condition(), float(sizes.mean()))
    return method.evaluate(cases, Memory(), Progress(progress), "rehearsing")


def _scene(rig: Rig, number: int, sizes: np.ndarray) -> Sample:
    rng, category = np.random.default_rng([_STREAM, number]), _CATEGORIES[number % len(_CATEGORIES)]
    shape, size = make_shape(category, rng), rng.uniform(*sizes)
    shape = Mesh(turned(shape.vertices, rng.uniform(0, 360)), shape.faces).placed(np.zeros(3), size)
    # A shallow region is meant for flat things.
    flattening = min(1, 0.9 * np.ptp(rig.occluder_region.y) / np.ptp(shape.vertices[:, 1]))
    shape = Mesh(shape.vertices * (1, flattening, 1), shape.faces)
    for placing in _PLACINGS:  # the last always has room
        with suppress(InputError):
            occluder = draw_pose(shape, rig, rng, Posing((shape.size, shape.size), (0, 0), placing)).apply(shape)
            break
    emitter = (make_photograph if number % 2 else make_sign)(rig.emitter.pixels, rng)
    points, meta = occluder.surface_points(SCORED_POINTS, seed=1), {"shape": str(number), "category": category}
    photo, outline = simulate(occluder, emitter, rig), cast_outline(rig, occluder)
    return Sample(f"rehearsal_{number}", photo, emitter, points, np.zeros((0, 4)), meta, outline=outline)
