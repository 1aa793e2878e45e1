"""The benchmark's emitters, which share no code with the factory's. Every other kind fills the frame.

Each is drawn from uniform numbers on a fine grid, whose `down` and `across` run from 0 to 1.
"""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator

from softshadow.factory.emitters import Pixels, make_photograph
from softshadow.io.photos import resize
from softshadow.rig import cell_centres

KINDS = 4
_FINE = 4
Pictures = Callable[[int, Pixels, Generator], np.ndarray]
"""From a kind, which is under `KINDS`, to a linear picture in 0..1."""


def own_picture(kind: int, pixels: Pixels, rng: Generator, photographs: Sequence[Path] = ()) -> np.ndarray:
    """Crops of `photographs`, if there are any, stand for the kinds that fill the frame."""
    if photographs and kind % 2 == 0:
        return make_photograph(pixels, rng, photographs)
    down, across = np.meshgrid(*(cell_centres((0, 1), _FINE * side) for side in pixels), indexing="ij")
    picture = resize((_landscape, _sprite, _town, _marbles)[kind](down, across, rng), pixels)
    return picture / picture.max()


def _vivid(rng: Generator) -> np.ndarray:
    colour = (0.5 + 0.8 * np.cos(2 * np.pi * (rng.random() + np.arange(3) / 3))).clip(0.02, 1)
    return colour / colour.max()


def _muted(rng: Generator, low: float, high: float) -> np.ndarray:
    return rng.uniform(low, high) * (0.35 + 0.65 * _vivid(rng))


def _ripples(down: np.ndarray, across: np.ndarray, rng: Generator) -> np.ndarray:
    """A random field of about unit spread, whose amplitude falls as 1 / frequency, like a photograph's."""
    frequencies = 12 ** rng.random(16)
    angles, phases = rng.uniform(0, 2 * np.pi, (2, 16))
    along = down[..., None] * np.sin(angles) + across[..., None] * np.cos(angles)
    return np.cos(2 * np.pi * frequencies * along + phases) @ (1 / frequencies) / 1.3


def _sky(down: np.ndarray, across: np.ndarray, rng: Generator) -> np.ndarray:
    sky = _muted(rng, 0.2, 0.6) * (1 - down[..., None]) + _muted(rng, 0.5, 1) * down[..., None]
    sky *= np.exp(0.15 * _ripples(down, across / 2, rng))[..., None]
    height, place, radius = rng.uniform((0.1, 0.15, 0.06), (0.35, 0.85, 0.14))
    sky[np.hypot(down - height, across - place) < radius] = 1, 0.9, rng.uniform(0.3, 0.9)
    return sky


def _landscape(down: np.ndarray, across: np.ndarray, rng: Generator) -> np.ndarray:
    picture = _sky(down, across, rng)
    for ridge in np.sort(rng.uniform(0.35, 0.85, 3)):
        hill = down > ridge + 0.08 * _ripples(0 * down, across / 2, rng)
        picture[hill] = (_muted(rng, 0.05, 0.6) * np.exp(0.35 * _ripples(down, across, rng))[..., None])[hill]
    return picture


def _town(down: np.ndarray, across: np.ndarray, rng: Generator) -> np.ndarray:
    picture = _sky(down, across, rng)
    for roof, middle, half, pitch in rng.uniform((0.25, 0, 0.08, 0), (0.75, 1, 0.22, 1), (5, 4)):
        aside = np.abs(across - middle)
        house = (aside < half) & (down > roof + pitch * aside)
        picture[house] = (_muted(rng, 0.04, 0.7) * np.exp(0.2 * _ripples(down, across, rng))[..., None])[house]
        windows = (np.abs(aside - half / 2) < half / 4) & (down > roof + half) & ((down - roof) % 0.2 < 0.09)
        picture[windows] = _muted(rng, 0.02, 1)
    return picture


def _sprite(down: np.ndarray, across: np.ndarray, rng: Generator) -> np.ndarray:
    """A figure of 7 × 7 blocks on black, the same on both sides."""
    palette = np.array([np.zeros(3), _vivid(rng), _vivid(rng)])
    blocks = np.pad(np.digitize(rng.random((7, 4)), (0.35, 0.75)), ((1, 1), (0, 1)))
    size = rng.uniform(0.65, 0.95)
    top, left = rng.uniform(0, 1 - size, 2)
    rows, columns = (np.floor(7 * (place - start) / size).astype(int) for place, start in ((down, top), (across, left)))
    return palette[blocks[(rows + 1).clip(0, 8), np.abs(columns - 3).clip(max=4)]]


def _marbles(down: np.ndarray, across: np.ndarray, rng: Generator) -> np.ndarray:
    """Shaded balls on black, each with a stripe."""
    picture, lamp = np.zeros((*down.shape, 3)), rng.uniform(-0.6, 0.6, 2)
    for radius in np.sort(rng.uniform(0.13, 0.33, 3))[::-1]:
        height, place = rng.uniform(radius, 1 - radius, 2)
        v, u = (down - height) / radius, (across - place) / radius
        shade = 0.1 + (lamp[0] * v + lamp[1] * u + 0.7 * np.sqrt((1 - u**2 - v**2).clip(0))).clip(0)
        stripe = np.abs(v + rng.uniform(-1, 1) * u) < 0.3
        ball = u**2 + v**2 < 1
        picture[ball] = (np.where(stripe[..., None], _muted(rng, 0.3, 1), _vivid(rng)) * shade[..., None])[ball]
    return picture
