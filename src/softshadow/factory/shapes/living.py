"""Animals, people and plants."""

import numpy as np
from numpy.random import Generator

from softshadow.factory.primitives import Parts, cone, ellipsoid, moved, rod


def _limb(start: np.ndarray, steps: np.ndarray, radius: float, taper: float = 0.8) -> Parts:
    """Rods end to end, each thinner than the last, with round joints."""
    for step in steps:
        yield rod(start, start + step, radius, 7, taper)
        start, radius = start + step, radius * taper
        yield ellipsoid(start, 1.05 * radius, 6)


def animal(rng: Generator) -> Parts:
    """On four legs, or a bird on two."""
    bird, legs = rng.random() < 0.2, rng.uniform(0.25, 1)
    body = np.array([rng.uniform(0.16, 0.32), rng.uniform(0.35, 0.6), rng.uniform(0.2, 0.34)])
    yield ellipsoid((0, 0, legs), body, 12)
    thickness = 0.03 if bird else rng.uniform(0.05, 0.13)
    for y in (0,) if bird else (-0.62, 0.62):
        for x in (-0.55, 0.55):
            steps = np.column_stack([np.zeros(2), rng.normal(0, 0.1 * legs, 2), np.full(2, -legs / 2)])
            yield from _limb(body * (x, y, 0) + (0, 0, legs), steps, thickness)
    chest, rise, head = np.array([0, 0.7 * body[1], legs]), rng.uniform(0.1, 1.35), rng.uniform(0.1, 0.22)
    face = chest + rng.uniform(0.25, 0.7) * np.array([0, np.cos(rise), np.sin(rise)])
    yield rod(chest, face, 0.65 * body[0], 8, 0.6)
    yield ellipsoid(np.add(face, (0, 0.4 * head, 0)), head * np.array([0.8, rng.uniform(1, 1.7), 0.9]), 10)
    ear, tail = head * rng.uniform((0.4, -0.5, 0.8), (1.3, 0.2, 2.2)), rng.uniform((0, -0.3, -0.25), (0, -0.05, 0.25))
    for side in (-1, 1):
        if bird and legs > 0.6:
            yield ellipsoid((side * 0.55, 0, legs + 0.1), (0.55, 0.22, 0.03), 8)
        elif not bird:
            yield rod(face, face + ear * (side, 1, 1), 0.4 * head, 5, 0.3)
    yield from _limb(np.array([0, -0.85 * body[1], legs + 0.05]), np.stack([tail, tail]), 0.1 if bird else 0.04)


def person(rng: Generator) -> Parts:
    """Standing, walking or sitting, from lifelike to a toy's proportions."""
    girth, head, leg = rng.uniform(0.9, 1.7), 0.1 * rng.choice([1, 1.2, rng.uniform(1, 2.4)]), rng.uniform(0.3, 0.46)
    sitting, stride = rng.random() < 0.15, rng.normal(0, 0.25)
    yield ellipsoid((0, 0, 0.27), (0.18 * girth, 0.115 * girth, 0.4), 10)
    yield ellipsoid((0, 0.02, 0.63 + head), (head, head, 1.2 * head), 10)
    for side in (-1, 1):
        thigh = (0.1 * side, 1, 0) if sitting else (side * rng.uniform(0, 0.3), side * stride, -1)
        steps = leg * np.array([thigh, (0.05 * side, -abs(stride) / 2, -1)])
        yield from _limb(np.array([0.08 * side * girth, 0, 0]), steps, 0.085 * girth)
        raised = rng.choice([rng.uniform(0.1, 0.5), rng.uniform(0.1, 2.6)]) + np.array([0, rng.normal(0, 0.4)])
        steps = 0.3 * np.column_stack([side * np.sin(raised), rng.normal(0.1, 0.3, 2), -np.cos(raised)])
        yield from _limb(np.array([0.15 * side * girth, 0, 0.52]), steps, 0.055 * girth)


def plant(rng: Generator) -> Parts:
    """A tree, or leaves on stalks; often in a pot."""
    if rng.random() < 0.6:
        pot = rng.uniform(0.12, 0.3)
        yield moved(cone(pot * rng.uniform(0.6, 1), pot, 0.35, int(rng.choice([4, 12, 12]))), (0, 0, -0.33))
    style, trunk, crown = rng.random(), rng.uniform(0.1, 0.6), rng.uniform(0.2, 0.45)
    yield rod((0, 0, 0), (0, 0, trunk + 0.1), rng.uniform(0.02, 0.06))
    if style < 0.2:
        for tier in range(rng.integers(1, 5)):
            yield moved(cone(crown * 0.78**tier, 0.01, 0.45, 10), (0, 0, trunk + 0.22 * tier))
    elif style < 0.5:
        for _ in range(rng.integers(1, 7)):
            middle = crown * rng.normal(0, 0.45, 3) + (0, 0, trunk + 0.7 * crown)
            yield ellipsoid(middle, crown * rng.uniform(0.45, 0.9, 3), 8)
            yield rod((0, 0, trunk), middle, 0.02, 5)
    else:
        for _ in range(rng.integers(5, 16)):
            length, width = crown * rng.uniform(1, 2), rng.uniform(0.03, 0.11)
            leaf = ellipsoid((0, 0, length / 2), (width, 0.012, length / 2), 6)
            leaning = moved(leaf, (0, 0, trunk * rng.uniform(0, 1)), turn=(rng.uniform(0.1, 1.4), 0, 0))
            yield moved(leaning, turn=(0, 0, rng.uniform(0, 2 * np.pi)))
