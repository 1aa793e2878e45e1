"""Lamps, vessels, fittings, devices and tools."""

import numpy as np
from numpy.random import Generator

from softshadow.factory.primitives import Parts, box, cone, ellipsoid, lathe, moved, rod, torus, union
from softshadow.geometry.mesh import Mesh


def lamp(rng: Generator) -> Parts:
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


def bottle(rng: Generator) -> Parts:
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


def _basin(rng: Generator, foot: float, wall: float, sides: int) -> Mesh:
    """An open vessel, 1 high and 1 in radius at its rim."""
    heights = np.linspace(0, 1, 6)
    radii = foot + (1 - foot) * heights ** rng.uniform(0.35, 1)
    inside = zip(radii[::-1] - wall, wall + (1 - wall) * heights[::-1], strict=True)
    return lathe([(0, 0), *zip(radii, heights, strict=True), *inside, (0, wall)], sides)


def vessel(rng: Generator) -> Parts:
    """A bowl, a mug, a bin or a goblet."""
    height = np.exp(rng.uniform(np.log(0.6), np.log(3.2)))
    foot = rng.uniform(0.3, 0.7) if height < 1.3 else rng.uniform(0.6, 1)
    yield moved(_basin(rng, foot, 0.07, int(rng.choice([4, 16, 16, 16]))), scale=(1, 1, height))
    extra = rng.random()
    if extra < 0.35 and height > 1.3:
        yield moved(torus(0.3 * height, 0.1, 14, 6), (1.15, 0, 0.55 * height), turn=(np.pi / 2, 0, 0))
    elif extra < 0.47:
        stem = rng.uniform(0.6, 1.8)
        yield lathe([(0, -stem), (0.7, -stem), (0.1, 0.15 - stem), (0.1, 0), (0, 0)], 12)


def bathtub(rng: Generator) -> Parts:
    length, width, height = rng.uniform(0.6, 1), rng.uniform(0.35, 0.55), rng.uniform(0.35, 0.65)
    if rng.random() < 0.5:
        yield moved(_basin(rng, rng.uniform(0.6, 0.95), 0.1, 16), scale=(length, width, height))
    else:
        tub = _basin(rng, min(1.0, rng.uniform(0.8, 1.4)), rng.uniform(0.08, 0.2), 4)
        yield moved(tub, scale=(1.414 * length, 1.414 * width, height))
    if rng.random() < 0.3:
        yield rod((0.93 * length, 0, height), (0.85 * length, 0, height + 0.2), 0.025, 6)


def toilet(rng: Generator) -> Parts:
    width, length, height = rng.uniform(0.17, 0.22), rng.uniform(0.22, 0.28), rng.uniform(0.37, 0.45)
    bowl = _basin(rng, rng.uniform(0.4, 0.7), 0.22, 14)
    yield moved(bowl, (0, 0, 0.35 * height), scale=(width, length, 0.65 * height))
    yield moved(cone(1, 0.85, 0.75 * height, 10), (0, -0.08, 0), scale=(rng.uniform(0.55, 0.9) * width, length, 1))
    yield box((0, -length - 0.04, 0.85 * height), (1.3 * width, 0.26, 0.3 * height))
    tank = rng.uniform(0.28, 0.45)
    if rng.random() < 0.85:
        yield box((0, -length - 0.11, height + tank / 2), (rng.uniform(0.34, 0.5), rng.uniform(0.15, 0.22), tank))
    lid = moved(cone(1, 1, 0.025, 14), (0, length, 0), scale=(width, length, 1))
    yield moved(lid, (0, -0.9 * length, height), turn=(1.6 * (rng.random() < 0.4), 0, 0))


def screen(rng: Generator) -> Parts:
    """A monitor, a laptop or a telephone."""
    height, thickness, style = rng.uniform(0.55, 0.85), rng.uniform(0.025, 0.09), rng.random()
    panel = box((0, 0, height / 2), (1, thickness, height))
    if style < 0.1:
        yield moved(panel, turn=(0, np.pi / 2, 0))
    elif style < 0.3:
        yield moved(panel, scale=(1, 0.5, 1), turn=(rng.uniform(-0.05, 0.5), 0, 0))
        yield box((0, height / 2, 0), (1, height, 0.04))
    else:
        lift, foot = rng.uniform(0.04, 0.3), (rng.uniform(0.3, 0.65), rng.uniform(0.2, 0.45), 0.03)
        yield moved(panel, (0, 0, lift), turn=(max(0.0, rng.uniform(-0.15, 0.15)), 0, 0))
        yield box((0, -thickness, lift), (rng.uniform(0.08, 0.25), 0.05, 2 * lift))
        yield box((0, 0, 0), foot) if rng.random() < 0.5 else moved(cone(0.5, 0.45, 1), scale=foot)
        if rng.random() < 0.3:
            bulge = rng.choice([0.07, 0.07, 0.55])
            yield box((0, -bulge / 2, lift + height / 2), (0.75, bulge, 0.75 * height))


def tool(rng: Generator) -> Parts:
    """Something with a handle and a head, upright or lying: a hammer, a racket, a guitar, a blade or a gun."""
    grip = rng.uniform(0.015, 0.04)
    parts = [rod((0, 0, 0), (0, 0, 1), grip)]
    match rng.choice(["hammer", "racket", "guitar", "blade", "gun"]):
        case "hammer":
            parts.append(box((rng.uniform(0, 0.08), 0, 0.95), rng.uniform((0.2, 0.04, 0.08), (0.45, 0.14, 0.25))))
        case "racket":
            radius = rng.uniform(0.15, 0.5)
            head = torus(radius, grip, 16, 6) if rng.random() < 0.4 else cone(radius, radius, 2 * grip)
            parts.append(moved(head, (0, 0, 1 + radius), turn=(np.pi / 2, 0, 0)))
        case "guitar":
            for height, radius in (0.0, rng.uniform(0.2, 0.27)), (0.27, rng.uniform(0.15, 0.2)):
                parts.append(moved(cone(radius, radius, 0.08), (0, 0.04, height), turn=(np.pi / 2, 0, 0)))
            parts.append(box((0, 0, 1.03), (0.09, 0.03, 0.17)))
        case "blade":
            parts.append(ellipsoid((0.02, 0, 0.8), (rng.uniform(0.05, 0.12), 0.015, 0.55), 8))
        case _:
            parts.append(box((0.02, 0, 0.3), (rng.uniform(0.07, 0.16), 0.06, rng.uniform(0.6, 1))))
            parts.append(rod((0, 0, 0.25), (rng.uniform(0.15, 0.55), 0, 0.12), rng.uniform(0.04, 0.1), 4))
            yield moved(union(parts), turn=(0, np.pi / 2, 0))
            return
    yield moved(union(parts), turn=(0, rng.choice([0, 0, np.pi / 2, rng.uniform(0, np.pi)]), 0))
