"""Pictures to show on the emitter, so that a monitor and a camera make a 3D scanner.

Each colour channel of a photo is a measurement of its own, so a pattern's three channels differ.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.random import Generator
from PIL import Image

from softshadow.errors import InputError
from softshadow.rig import Rig, load_rig
from softshadow.runtime.outputs import Outputs

MAX_PATTERNS = 20
MAX_SCREEN_SIDE = 16_384  # pixels
_CELLS = 8  # along each side of the emitter
_SCREEN_SIDE = 1920  # pixels


def _spots(channels: int, rng: Generator) -> np.ndarray:
    """One lit cell in each channel, which casts a nearly hard shadow. Each is as far as can be from those before."""
    cells = np.argwhere(np.ones((_CELLS, _CELLS)))
    distances = np.linalg.norm(cells[:, None] - cells, axis=-1)
    chosen = [len(cells) // 2 + _CELLS // 2]
    while len(chosen) < channels:
        chosen.append(int(distances[chosen].min(axis=0).argmax()))
    return np.eye(len(cells))[chosen].reshape(channels, _CELLS, _CELLS)


def _scattered(lit: int) -> Callable[[int, Generator], np.ndarray]:
    """So many lit cells in each channel, at random."""

    def family(channels: int, rng: Generator) -> np.ndarray:
        cells = np.tile(np.arange(_CELLS**2) < lit, (channels, 1))
        return rng.permuted(cells, axis=1).reshape(channels, _CELLS, _CELLS)

    return family


def _checkers(channels: int, rng: Generator) -> np.ndarray:
    """Boards of squares or oblongs, each of another size, or else the negative of one before."""
    sizes = (4, 4), (2, 2), (1, 1), (8, 4), (4, 8), (4, 2), (2, 4), (2, 1), (1, 2), (8, 2), (2, 8), (4, 1), (1, 4)
    rows, columns = np.indices((_CELLS, _CELLS))
    boards = [(rows // high + columns // wide + negative) % 2 for negative in (0, 1) for high, wide in sizes]
    return np.stack([boards[channel % len(boards)] for channel in range(channels)])


FAMILIES = {"spots": _spots, "dots": _scattered(4), "blocks": _scattered(20), "checkers": _checkers}
DEFAULT_FAMILY = "checkers"  # see benchmarks/patterns.py


def make_patterns(
    rig: Rig | str | Path | None = None, family: str = DEFAULT_FAMILY, count: int = 4, seed: int = 0
) -> np.ndarray:
    """Patterns of zeros and ones on the rig's emitter pixels, float32 (count, rows, columns, 3)."""
    if family not in FAMILIES:
        raise InputError(f"family = {family!r}: must be one of {', '.join(FAMILIES)}")
    if not 1 <= count <= MAX_PATTERNS:
        raise InputError(f"count = {count}: must be from 1 to {MAX_PATTERNS}")
    if seed < 0:
        raise InputError(f"seed = {seed}: must not be negative")
    cells = FAMILIES[family](3 * count, np.random.default_rng(seed)).astype(np.float32)
    down, across = (_cover(side) for side in load_rig(rig).emitter.pixels)
    return np.moveaxis((down @ cells @ across.T).clip(max=1).reshape(count, 3, len(down), len(across)), 1, -1)


def _cover(pixels: int) -> np.ndarray:
    """(pixels, cells): which pixels each cell lights along one side. None is left without."""
    steps, cover = np.arange(max(pixels, _CELLS)), np.zeros((pixels, _CELLS), dtype=np.float32)
    cover[steps * pixels // len(steps), steps * _CELLS // len(steps)] = 1
    return cover


def save_patterns(
    folder: str | Path,
    rig: Rig | str | Path | None = None,
    *,
    family: str = DEFAULT_FAMILY,
    count: int = 4,
    seed: int = 0,
    screen: tuple[int, int] | None = None,
    force: bool = False,
) -> list[Path]:
    """Write `pattern-1.png` and so on, and return them. Flat and dark frames get `white.png` and `black.png`.

    `screen` is their width and height in pixels, by default 1,920 along the longer side in the emitter's proportions.
    """
    source, rig = rig, load_rig(rig)
    patterns, lengths = make_patterns(rig, family, count, seed), np.ptp([rig.emitter.x, rig.emitter.z], axis=1)
    rows, columns = rig.emitter.pixels
    width, height = screen or np.maximum(_SCREEN_SIDE * lengths / lengths.max(), (columns, rows)).round().astype(int)
    if not (columns <= width <= MAX_SCREEN_SIDE and rows <= height <= MAX_SCREEN_SIDE):
        raise InputError(
            f"screen = {width} × {height}: must be from the emitter's {columns} × {rows} pixels to {MAX_SCREEN_SIDE:,}"
        )
    pictures = {f"pattern-{number:0{len(str(count))}}.png": one for number, one in enumerate(patterns, start=1)}
    pictures |= {"white.png": np.ones((1, 1, 3)), "black.png": np.zeros((1, 1, 3))}
    with Outputs("patterns", folder, list(pictures), [source], force, stale=["pattern-*.png"]).writing() as stage:
        for name, picture in pictures.items():
            small = Image.fromarray((255 * picture).astype(np.uint8))
            small.resize((width, height), Image.Resampling.NEAREST).save(stage / name)
    return [Path(folder, name) for name in pictures][:count]
