"""Things to sit on, lie on and keep things in."""

import numpy as np
from numpy.random import Generator

from softshadow.factory.primitives import Parts, box, cone, ellipsoid, moved, rod, union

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


def chair(rng: Generator) -> Parts:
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


def table(rng: Generator) -> Parts:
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


def shelf(rng: Generator) -> Parts:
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


def sofa(rng: Generator) -> Parts:
    width = rng.uniform(0.9, 1.3) if rng.random() < 0.35 else rng.uniform(1.5, 3)
    depth, seat, height = rng.uniform(0.75, 1.1), rng.uniform(0.3, 0.5), rng.uniform(0.65, 1.1)
    lift, padding = max(0.0, rng.uniform(-0.15, 0.2)), rng.uniform(0.12, 0.3)
    if lift:
        yield from _support(rng, width, depth, lift)
    yield box((0, 0, (seat + lift) / 2), (width, depth, seat - lift))
    back = box((0, 0, (height - lift) / 2), (0.99 * width, padding, height - lift))
    yield moved(back, (0, (padding - depth) / 2, lift), turn=(rng.uniform(0, 0.2), 0, 0))
    arm, thickness = rng.uniform(seat + 0.1, height + 0.05), rng.uniform(0.08, 0.28)
    for side in (-1, 1)[: rng.choice([0, 1, 2, 2, 2, 2, 2, 2])]:
        yield box((side * width / 2, 0, (arm + lift) / 2), (thickness, 0.98 * depth, arm - lift))
    if width > 2 and rng.random() < 0.3:
        reach, side = rng.uniform(0.5, 1.3), rng.choice([-1, 1])
        yield box((side * (width - depth) / 2, (depth + reach) / 2, (seat + lift) / 2), (depth, reach, seat - lift))
        if rng.random() < 0.5:
            yield box((side * width / 2, reach / 2, (height + lift) / 2), (padding, depth + reach, height - lift))


def seat(rng: Generator) -> Parts:
    """A stool, or a chair on a column."""
    width, height, padding = rng.uniform(0.7, 1.1), rng.uniform(0.6, 1.4), rng.uniform(0.06, 0.2)
    round_top = moved(cone(width / 2, width / 2, padding), (0, 0, height))
    yield round_top if rng.random() < 0.4 else box((0, 0, height + padding / 2), (width, width, padding))
    if rng.random() < 0.3:
        yield from _support(rng, 0.8 * width, 0.8 * width, height)
        return
    yield rod((0, 0, 0.1), (0, 0, height), 0.06)
    for angle in rng.uniform(0, 1) + np.linspace(0, 2 * np.pi, rng.integers(4, 6), endpoint=False):
        yield rod((0, 0, 0.18), (0.62 * width * np.cos(angle), 0.62 * width * np.sin(angle), 0.05), 0.045, 6)
    rise, gap = rng.uniform(0.6, 1.4), max(0.0, rng.uniform(-0.3, 0.3))
    size, middle = np.array([width * rng.uniform(0.75, 1), 0.13, rise - gap]), (0, 0, (rise + gap) / 2)
    back = [box(middle, size) if rng.random() < 0.6 else ellipsoid(middle, 0.56 * size), rod((0, 0, 0), middle, 0.05)]
    yield moved(union(back), (0, -width / 2, height), turn=(rng.uniform(0, 0.25), 0, 0))
    for x in (-0.55 * width, 0.55 * width)[: 2 * (rng.random() < 0.6)]:
        yield box((x, -0.05, height + 0.45), (0.1, 0.65 * width, 0.06))
        yield rod((0.85 * x, 0, height), (x, 0, height + 0.45), 0.04, 6)


def desk(rng: Generator) -> Parts:
    width, depth, height = rng.uniform(1.1, 2.4), rng.uniform(0.5, 0.95), rng.uniform(0.7, 0.85)
    board = rng.uniform(0.025, 0.06)
    yield box((0, 0, height), (width, depth, board))
    for side in (-1, 1):
        style = rng.random()
        if style < 0.75:
            wide, lift = (rng.uniform(0.3, 0.5), max(0.0, rng.uniform(-0.3, 0.3))) if style < 0.45 else (board, 0.0)
            yield box((side * (0.49 * width - wide / 2), 0, (height + lift) / 2), (wide, 0.94 * depth, height - lift))
        for y in (-0.44 * depth, 0.44 * depth):
            yield box((side * 0.47 * width, y, height / 2), (0.05, 0.05, height))
    if rng.random() < 0.55:
        drop = rng.uniform(0.25, 1) * height
        yield box((0, -0.43 * depth, height - drop / 2), (0.96 * width, board, drop))
    extra = rng.random()
    if extra < 0.2:
        wing, x = rng.uniform(0.6, 1.3), rng.choice([-1, 1]) * (width - depth) / 2
        yield box((x, (depth + wing) / 2, height), (depth, wing, board))
        yield box((x, depth / 2 + wing - 0.2, height / 2), (0.94 * depth, rng.choice([board, 0.4]), height))
    elif extra < 0.4:
        rise = rng.uniform(0.25, 0.9)
        yield box((0, -0.3 * depth, height + 0.8 * rise), (width, 0.4 * depth, 0.4 * rise))
        yield box((0, -0.48 * depth, height + rise / 2), (width, board, rise))
        for side in (-1, 1):
            yield box((side * 0.49 * width, -0.3 * depth, height + rise / 2), (board, 0.4 * depth, rise))


def cabinet(rng: Generator) -> Parts:
    """A chest, a bedside table, a wardrobe or an appliance."""
    width, height = np.exp(rng.uniform(-0.55, 0.55, 2))
    depth = min(width, height) * rng.uniform(0.4, 1)
    lift = height * rng.choice([0, 0, rng.uniform(0.04, 0.15), rng.uniform(0.1, 0.6)])
    niche = (height - lift) * rng.uniform(0.3, 0.6) * (rng.random() < 0.2)
    yield box((0, 0, (height + lift + niche) / 2), (width, depth, height - lift - niche))
    if niche:
        yield box((0, 0, lift + 0.02), (width, depth, 0.04))
        for x, y, size in (-0.48, 0, (0.04, depth)), (0.48, 0, (0.04, depth)), (0, -0.48, (width, 0.04)):
            yield box((x * width, y * depth, lift + niche / 2), (*size, niche))
    for x, y in _CORNERS if lift else ():
        yield box((0.45 * x * width, 0.43 * y * depth, lift / 2), (0.07, 0.07, lift))
    if rng.random() < 0.5:
        yield box((0, 0, height), (width + 0.07, depth + 0.07, 0.04))
    if width > height and rng.random() < 0.15:
        rise = rng.uniform(0.6, 1.1) * height
        yield box((0, -0.46 * depth, height + rise / 2), (rng.uniform(0.5, 0.9) * width, 0.05, rise))


def bed(rng: Generator) -> Parts:
    width, top, lift = rng.uniform(0.95, 2.1), rng.uniform(0.35, 0.7), max(0.0, rng.uniform(-0.25, 0.25))
    bunk = rng.uniform(1.1, 1.5) * (rng.random() < 0.1)
    head = max(top + rng.uniform(0.1, 0.8), top + bunk + 0.1)
    foot = head if bunk else rng.uniform(top, head) if rng.random() < 0.4 else top
    for level in {0.0, bunk}:
        yield box((0, 0, level + (top + lift) / 2), (width, 2.1, (top - lift) / (1 + bool(bunk))))
        yield ellipsoid((0, -0.75, level + top), (0.42 * width, 0.24, 0.12), 8)
    for y, height in (-1.07, head), (1.07, foot):
        if not bunk:
            yield box((0, y, (height + lift) / 2), (1.04 * width, rng.uniform(0.04, 0.12), height - lift))
        for x in (-width / 2, width / 2):
            yield box((x, y, height / 2), (0.08, 0.08, height))
