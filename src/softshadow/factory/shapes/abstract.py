"""Letters, frames and plain solids."""

import itertools

import numpy as np
from numpy.random import Generator

from softshadow.factory.primitives import Parts, box, cone, ellipsoid, moved, rod, torus, union
from softshadow.factory.strokes import random_letter
from softshadow.geometry.mesh import Mesh


def _bars(strokes: list[np.ndarray], radius: float, depth: float, sides: int) -> Mesh:
    """Thicken pen strokes in the x-z plane; `depth` stretches their section along y."""
    parts = []
    for stroke in strokes:
        for start, end in itertools.pairwise(np.insert(stroke, 1, 0.0, axis=1)):
            overlap = 0.5 * radius * (end - start) / np.linalg.norm(end - start)
            parts.append(rod(start - overlap, end + overlap, radius, sides))
    return moved(union(parts), scale=(1, depth, 1))


def letter(rng: Generator) -> Parts:
    width, slant = rng.uniform(0.55, 1.1), max(0.0, rng.uniform(-0.3, 0.25))
    strokes = [stroke @ [[width, 0], [slant, 1]] for stroke in random_letter(rng)]
    yield _bars(strokes, rng.uniform(0.06, 0.15), rng.uniform(0.5, 2.2), int(rng.choice([4, 8])))


def ball(rng: Generator) -> Parts:
    spread = 0.02 if rng.random() < 0.5 else 0.6
    radii = 1 - spread * rng.random(3)
    yield ellipsoid((0, 0, 0), radii, 24)
    if rng.random() < 0.2:
        head = rng.uniform(0.4, 0.8) * radii.min()
        yield ellipsoid((rng.uniform(-0.2, 0.2), 0, radii[2] + 0.6 * head), head)


def ring(rng: Generator) -> Parts:
    thickness = rng.uniform(0.08, 0.45)
    ring = torus(1, thickness, int(rng.choice([3, 6, 8, 24, 24, 24])), int(rng.choice([4, 8])))
    scale = (rng.uniform(0.6, 1.2), 1, rng.uniform(0.6, 2))
    yield moved(ring, scale=scale, turn=(np.pi / 2 - max(0.0, rng.uniform(-1.5, 1)), 0, 0))
    if rng.random() < 0.2:
        yield moved(ring, (0, 0, rng.uniform(0, 1.4)), turn=(0, np.pi / 2, 0))


def frame(rng: Generator) -> Parts:
    width, height, bar = rng.uniform(0.5, 1.4), rng.uniform(0.6, 1.4), rng.uniform(0.05, 0.22)
    depth = bar * rng.uniform(0.3, 1.8)
    rails = np.linspace(0, height, rng.choice([2, 2, 3, 5]))[rng.integers(2) :]
    posts = np.linspace(-width / 2, width / 2, rng.choice([2, 2, 2, 3, 4]))
    bar /= max(1.0, max(len(rails), len(posts)) / 2.5)
    gap = rng.uniform(0.3, 1) if rng.random() < 0.25 else 0.0
    for y in sorted({0.0, gap}):
        for z in rails:
            yield box((0, y, z), (width + bar, depth, bar))
        for x in posts:
            yield box((x, y, height / 2), (bar, 0.98 * depth, height))
    if gap:
        for x, z in itertools.product(posts[[0, -1]], rails):
            yield box((x, gap / 2, z), (0.98 * bar, gap, 0.98 * bar))
    if rng.random() < 0.2:
        yield rod((-width / 2, 0, 0), (width / 2, 0, height), bar / 2, 4)


def primitives(rng: Generator) -> Parts:
    anchor = np.zeros(3)
    for _ in range(rng.integers(1, 7)):
        solids = (
            box((0, 0, 0), 1),
            ellipsoid((0, 0, 0), 0.5, 12),
            moved(cone(0.5, rng.uniform(0, 0.5), 1, int(rng.choice([3, 4, 12]))), (0, 0, -0.5)),
            moved(cone(0.5, 0.5, 1, 12), (0, 0, -0.5)),
        )
        size = np.exp(rng.uniform(np.log(0.12), 0, 3))
        turn = rng.normal(size=3) * (rng.random() < 0.5)
        part = moved(solids[rng.integers(len(solids))], anchor, scale=size, turn=turn)
        yield part
        # The next part grows from inside this one, so that the shape hangs together.
        anchor = anchor + 0.85 * (rng.choice(part.vertices) - anchor)
