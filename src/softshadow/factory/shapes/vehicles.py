"""Things that drive, fly and float. Each points toward +y."""

import numpy as np
from numpy.random import Generator

from softshadow.factory.primitives import Parts, box, cone, ellipsoid, lathe, moved, rod, torus
from softshadow.geometry.mesh import Mesh


def car(rng: Generator) -> Parts:
    """From a sports car to a lorry or a bus."""
    length, width, wheel = rng.uniform(3.6, 5.2), rng.uniform(1.6, 2), rng.uniform(0.28, 0.48)
    waist, cabin, style = wheel + rng.uniform(0.45, 0.75), rng.uniform(0.35, 0.7), rng.random()
    if style < 0.3:
        length *= rng.uniform(1.1, 2)
        cabin = rng.uniform(0.9, 1.5)
        load = rng.uniform(0.6, 1)
        yield box((0, (load - 1) * length / 2, waist + cabin / 2), (width, load * length, cabin))
        yield box((0, 0.38 * length, waist + 0.3 * cabin), (0.95 * width, 0.2 * length, 0.6 * cabin))
    else:
        roof = cone(0.707, 0.707 * rng.uniform(0.55, 0.85), cabin, 4)
        yield moved(roof, (0, -rng.uniform(0, 0.15) * length, waist), scale=(width, rng.uniform(0.5, 0.7) * length, 1))
    yield box((0, 0, (waist + 0.7 * wheel) / 2), (width, length, waist - 0.7 * wheel))
    for y in (-0.31 * length, 0.31 * length):
        for side in (-1, 1):
            yield rod((side * 0.35 * width, y, wheel), (side * 0.52 * width, y, wheel), wheel, 12)


def aircraft(rng: Generator) -> Parts:
    body, span, sweep = rng.uniform(0.04, 0.085), rng.uniform(0.3, 0.6), rng.uniform(0, 0.65)
    yield ellipsoid((0, 0, 0), (body, 0.5, body * rng.uniform(1, 1.3)), 12)

    def wing(root: float, chord: float, reach: float, tilt: float) -> Mesh:
        blade = moved(cone(0.5, rng.uniform(0.12, 0.4), reach, 6), scale=(0.022, chord, 1))
        swept = Mesh(blade.vertices @ [[1, 0, 0], [0, 1, 0], [0, -sweep, 1]], blade.faces)
        return moved(swept, (0, root, 0), turn=(0, tilt, 0))

    root, chord = rng.uniform(-0.08, 0.15), rng.uniform(0.16, 0.3) * 0.45 / span
    tilt, engines = rng.uniform(1.44, 1.6), rng.integers(3)
    for side in (-1, 1):
        yield wing(root, chord, span, side * tilt)
        yield wing(-0.4, 0.12, 0.36 * span, side * np.pi / 2)
        for out in np.array([0.33, 0.6])[:engines] * span:
            front = np.array([side * out, root - sweep * out + 0.12, -0.03])
            yield rod(front, front - (0, 0.12, 0), 0.025)
    yield wing(-0.38, 0.16, rng.uniform(0.12, 0.22), 0)


def boat(rng: Generator) -> Parts:
    width, depth = rng.uniform(0.07, 0.19), rng.uniform(0.06, 0.15)
    yield moved(lathe([(0, 0), (0.6, 0), (0.9, 0.4), (1, 1), (0, 1)], 10), scale=(width, 0.5, depth))
    height, length = depth, rng.uniform(0.3, 0.6)
    for _ in range(rng.integers(0, 4)):
        rise = rng.uniform(0.03, 0.07)
        yield box((0, -0.05, height + rise / 2), (min(1.3 * width, length), length, rise))
        height, length = height + rise, length * rng.uniform(0.45, 0.8)
    mast = rng.uniform(0.6, 1.2) if rng.random() < 0.3 else rng.uniform(0.05, 0.15)
    yield rod((0, 0, depth), (0, 0, height + mast), 0.01, 6)
    if mast > 0.5:
        yield moved(cone(1, 0.02, 0.9 * mast, 6), (0, 0, height + 0.05), scale=(0.015, 0.42, 1))


def cycle(rng: Generator) -> Parts:
    """A bicycle, or a motorcycle."""
    heavy, base, wheel = rng.random() < 0.65, rng.uniform(0.55, 0.75), rng.uniform(0.27, 0.35)
    tube, saddle, bar = 0.07 if heavy else 0.025, (0, -0.25, rng.uniform(0.7, 0.9)), (0, 0.35, rng.uniform(0.9, 1.1))
    for y in (-base, base):
        yield moved(torus(wheel - tube, tube, 16, 6), (0, y, wheel), turn=(0, np.pi / 2, 0))
    back, crank, front = (0, -base, wheel), (0, -0.05, wheel), (0, base, wheel)
    for start, end in (back, saddle), (back, crank), (crank, saddle), (crank, bar), (saddle, bar), (bar, front):
        yield rod(start, end, 0.7 * tube, 6)
    yield rod(np.add(bar, (-0.33, 0, 0)), np.add(bar, (0.33, 0, 0)), 0.02, 6)
    yield ellipsoid(saddle, (0.14, 0.5, 0.09) if heavy else (0.08, 0.14, 0.04), 8)
    if heavy:
        yield ellipsoid((0, 0.05, 0.55), (0.19, 0.42, rng.uniform(0.25, 0.36)), 10)
