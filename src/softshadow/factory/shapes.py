"""The project's own occluders: everyday things assembled from primitives, each varied widely."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
from numpy.random import Generator

from softshadow.errors import InputError
from softshadow.factory.primitives import (
    box,
    cone,
    ellipsoid,
    lathe,
    moved,
    normalised,
    rod,
    torus,
    union,
)
from softshadow.factory.strokes import random_letter
from softshadow.io.meshes import Mesh

Parts = Iterator[Mesh]
_CORNERS = ((-1, -1), (1, -1), (1, 1), (-1, 1))


def _support(rng: Generator, width: float, depth: float, height: float) -> Parts:
    """Legs, a pedestal, side panels or a plinth, under a top of this size."""
    radius, style = rng.uniform(0.02, 0.07), rng.random()
    if style < 0.6:
        inset, splay = rng.uniform(0.36, 0.47), max(1.0, rng.uniform(0.7, 1.35))
        sides, taper = int(rng.choice([4, 8])), min(1.0, rng.uniform(0.5, 1.5))
        tops = np.array([(x * width * inset, y * depth * inset, height) for x, y in _CORNERS])
        feet = tops * (splay, splay, 0)
        for top, foot in zip(tops, feet, strict=True):
            yield rod(top, foot, radius, sides, taper)
        if rng.random() < 0.35:
            joints = feet + rng.uniform(0.2, 0.6) * (tops - feet)
            for index in range(0, 4, rng.integers(1, 3)):
                yield rod(joints[index], joints[index - 1], 0.6 * radius, sides)
    elif style < 0.8:
        yield cone(1.5 * radius, 1.5 * radius, height, 10)
        reach = rng.uniform(0.3, 0.55) * min(width, depth)
        if rng.random() < 0.5:
            yield cone(reach, radius, rng.uniform(0.03, 0.2) * height)
        else:
            for angle in np.linspace(0, 2 * np.pi, rng.integers(3, 6), endpoint=False):
                foot = (reach * np.cos(angle), reach * np.sin(angle), 0)
                yield rod((0, 0, 0.15 * height), foot, radius, 6)
    elif style < 0.93:
        for side in (-1, 1):
            panel = rng.uniform(0.2, 0.35) * width if rng.random() < 0.25 else 1.5 * radius
            yield box((side * (0.48 * width - panel / 2), 0, height / 2), (panel, depth, height))
    else:
        yield box((0, 0, height / 2), (0.9 * width, 0.9 * depth, height))


def _chair(rng: Generator) -> Parts:
    width = rng.uniform(0.7, 1.1) if rng.random() < 0.75 else rng.uniform(1.4, 2.6)
    depth, height, rise = rng.uniform(0.7, 1.0), rng.uniform(0.3, 1.2), rng.uniform(0.4, 1.2)
    padding = rng.uniform(0.05, 0.12) if rng.random() < 0.65 else rng.uniform(0.15, 0.35)
    yield from _support(rng, width, depth, height)
    yield box((0, 0, height + padding / 2), (width, depth, padding))

    back = [box((0, 0, rise / 2), (width, 0.7 * padding, rise))]
    if padding < 0.12 and rng.random() < 0.65:
        rail = rng.uniform(0.1, 0.5) * rise
        back = [box((0, 0, rise - rail / 2), (width, 0.06, rail))]
        for x in np.linspace(-0.45, 0.45, rng.integers(2, 7)) * width:
            back.append(rod((x, 0, 0), (x, 0, rise - rail / 2), 0.035, 6))
    lean = (rng.uniform(0, 0.35), 0, 0)
    yield moved(union(back), (0, -0.45 * depth, height + padding / 2), turn=lean)

    if rng.random() < 0.45:
        arm = rng.uniform(0.3, 0.6) * rise + padding / 2
        for x in (-width / 2, width / 2):
            if padding > 0.12:
                yield box((x, 0, height + arm / 2), (0.6 * padding, 0.98 * depth, arm))
            else:
                yield box((x, -0.05 * depth, height + arm), (0.09, 0.95 * depth, 0.05))
                yield rod((x, 0.35 * depth, height), (x, 0.35 * depth, height + arm), 0.03, 6)


def _table(rng: Generator) -> Parts:
    width, depth, height = rng.uniform(0.7, 2.2), rng.uniform(0.6, 1.2), rng.uniform(0.4, 1.3)
    thickness = rng.uniform(0.04, 0.2)
    if rng.random() < 0.3:
        yield moved(cone(0.5, 0.5, thickness, 20), (0, 0, height), scale=(width, depth, 1))
        width, depth = 0.72 * width, 0.72 * depth
    else:
        yield box((0, 0, height + thickness / 2), (width, depth, thickness))
    yield from _support(rng, width, depth, height)
    if rng.random() < 0.2:
        yield box((0, 0, rng.uniform(0.2, 0.7) * height), (0.92 * width, 0.92 * depth, 0.04))


def _lamp(rng: Generator) -> Parts:
    foot, height, stem = rng.uniform(0.12, 0.35), rng.uniform(0.5, 1.5), rng.uniform(0.015, 0.05)
    sides = int(rng.choice([4, 6, 16, 16]))
    yield cone(foot, foot * rng.uniform(0.2, 1), rng.uniform(0.03, 0.15), sides)
    bent = rng.random() < 0.35
    elbow = np.array([-bent * rng.uniform(0, 0.3), 0, height * rng.uniform(0.5, 0.8)])
    head = np.array([bent * rng.uniform(0.2, 0.6), 0, height])
    yield rod((0, 0, 0.01), elbow, stem)
    yield rod(elbow, head, stem)
    if not bent and rng.random() < 0.4:
        belly = rng.uniform(0.08, 0.22)
        yield ellipsoid((0, 0, 0.33 * height), (belly, belly, 0.3 * height), 12)
    radius, drop = rng.uniform(0.15, 0.45), rng.uniform(0.2, 0.5)
    if rng.random() < 0.25:
        yield ellipsoid(head, (radius, radius, drop * 0.6))
    else:
        top, wall = radius * rng.uniform(0.2, 1), 0.02
        outside = [(radius - wall, -drop), (radius, -drop), (top, wall), (0, wall)]
        shade = lathe([(0, 0), (top - wall, 0), *outside], sides)
        yield moved(shade, head, turn=(0, -bent * rng.uniform(0, 1), 0))


def _shelf(rng: Generator) -> Parts:
    width, depth, height = rng.uniform(0.5, 1.6), rng.uniform(0.2, 0.6), rng.uniform(0.7, 1.8)
    board, lift = rng.uniform(0.025, 0.07), max(0.0, rng.uniform(-0.2, 0.2))
    levels = np.linspace(lift, height, rng.integers(3, 7))
    for level in levels:
        yield box((0, 0, level), (width, depth, board))
    if rng.random() < 0.3:
        for x, y in _CORNERS:
            yield box((x * width / 2, y * depth / 2, height / 2), (board, board, height))
    else:
        for x in np.linspace(-width / 2, width / 2, rng.choice([2, 2, 3, 4])):
            yield box((x, 0, height / 2), (board, 1.02 * depth, height))
        if rng.random() < 0.4:
            yield box((0, -depth / 2, (height + lift) / 2), (width, board, height - lift))
    for _ in range(rng.integers(0, 5)):
        size = rng.uniform(0.1, 0.4) * width, 0.7 * depth, rng.uniform(0.4, 1) * np.diff(levels)[0]
        along = rng.uniform(-0.5, 0.5) * (width - size[0])
        yield box((along, 0, rng.choice(levels[:-1]) + size[2] / 2), size)


def _bottle(rng: Generator) -> Parts:
    body, shoulder = rng.uniform(0.1, 0.45), rng.uniform(0.35, 0.8)
    neck = body * rng.uniform(0.2, 0.7)
    heights = np.linspace(0, 1, 14)
    narrowing = np.clip((heights - shoulder) / rng.uniform(0.08, 0.3), 0, 1)
    swell = 1.0 + rng.uniform(0, 0.3) * np.sin(heights * rng.uniform(3, 10) + rng.uniform(-2, 1))
    radii = np.interp(np.cos(np.pi * narrowing), (-1, 1), (neck, body)) * swell
    radii[-1] *= rng.uniform(1, 1.5)
    profile = [(0, 0), *zip(radii, heights, strict=True), (0, 1)]
    flatten = min(1.0, rng.uniform(0.5, 2))
    yield moved(lathe(profile, int(rng.choice([4, 8, 16, 16]))), scale=(1, flatten, 1))
    if rng.random() < 0.3:
        handle = torus(rng.uniform(0.12, 0.22), rng.uniform(0.02, 0.04), 14, 6)
        for side in (1, -1)[: rng.integers(1, 3)]:
            yield moved(handle, (side * radii[6], 0, heights[6]), turn=(np.pi / 2, 0, 0))


def _bars(strokes: list[np.ndarray], radius: float, depth: float, sides: int) -> Mesh:
    """Thicken pen strokes in the x-z plane; `depth` stretches their section along y."""
    parts = []
    for stroke in strokes:
        for start, end in itertools.pairwise(np.insert(stroke, 1, 0.0, axis=1)):
            overlap = 0.5 * radius * (end - start) / np.linalg.norm(end - start)
            parts.append(rod(start - overlap, end + overlap, radius, sides))
    return moved(union(parts), scale=(1, depth, 1))


def _letter(rng: Generator) -> Parts:
    width, slant = rng.uniform(0.55, 1.1), max(0.0, rng.uniform(-0.3, 0.25))
    strokes = [stroke @ [[width, 0], [slant, 1]] for stroke in random_letter(rng)]
    yield _bars(strokes, rng.uniform(0.06, 0.15), rng.uniform(0.5, 2.2), int(rng.choice([4, 8])))


def _ball(rng: Generator) -> Parts:
    spread = 0.02 if rng.random() < 0.5 else 0.6
    radii = 1 - spread * rng.random(3)
    yield ellipsoid((0, 0, 0), radii, 24)
    if rng.random() < 0.2:
        head = rng.uniform(0.4, 0.8) * radii.min()
        yield ellipsoid((rng.uniform(-0.2, 0.2), 0, radii[2] + 0.6 * head), head)


def _ring(rng: Generator) -> Parts:
    thickness = rng.uniform(0.08, 0.45)
    ring = torus(1, thickness, int(rng.choice([3, 6, 8, 24, 24, 24])), int(rng.choice([4, 8])))
    scale = (rng.uniform(0.6, 1.2), 1, rng.uniform(0.6, 2))
    yield moved(ring, scale=scale, turn=(np.pi / 2 - max(0.0, rng.uniform(-1.5, 1)), 0, 0))
    if rng.random() < 0.2:
        yield moved(ring, (0, 0, rng.uniform(0, 1.4)), turn=(0, np.pi / 2, 0))


def _frame(rng: Generator) -> Parts:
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


def _primitives(rng: Generator) -> Parts:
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


_MAKERS: dict[str, Callable[[Generator], Parts]] = {
    "chair": _chair,
    "table": _table,
    "lamp": _lamp,
    "shelf": _shelf,
    "bottle": _bottle,
    "letter": _letter,
    "ball": _ball,
    "ring": _ring,
    "frame": _frame,
    "primitives": _primitives,
}
CATEGORIES = tuple(_MAKERS)


def make_shape(category: str, rng: Generator) -> Mesh:
    """Make a random shape: upright along z, facing +y, centred, with a longest side of 1."""
    if category not in _MAKERS:
        raise InputError(f"no procedural category {category!r}; there are {', '.join(CATEGORIES)}")
    return normalised(union(_MAKERS[category](rng)))
