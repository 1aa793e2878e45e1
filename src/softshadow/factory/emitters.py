"""Pictures for the emitter. Each is float32 (rows, columns, 3): linear light in 0..1."""

import colorsys
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.resources import files
from pathlib import Path
from typing import Self

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw
from scipy import ndimage

from softshadow.errors import InputError
from softshadow.factory.strokes import random_letter
from softshadow.geometry.posing import turned
from softshadow.io.photos import read_image, resize, srgb_to_linear
from softshadow.rig import cell_centres
from softshadow.runtime.text import legible

Pixels = tuple[int, int]
PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp", ".heic", ".npy")
# Installed with scikit-image, whose documentation gives each as CC0 or in the public domain.
_BUNDLED = (
    "astronaut.png",
    "brick.png",
    "camera.png",
    "chelsea.png",
    "clock_motion.png",
    "coffee.png",
    "rocket.jpg",
)
_PHOTOGRAPH_SIDE = 384
_SKETCH_SIDE = 64


@dataclass(frozen=True)
class Picture:
    """A file: its name, and the digest under which the cache keeps a small copy."""

    name: str
    key: str
    path: Path = field(repr=False)  # a run may be finished from another folder

    @classmethod
    def of(cls, path: Path) -> Self:
        try:
            with path.open("rb") as file:
                return cls(legible(path.name), hashlib.file_digest(file, "sha256").hexdigest(), path)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None


def make_sign(pixels: Pixels, rng: Generator) -> np.ndarray:
    """A few saturated shapes, letters or a face, mostly on black."""
    side = max(128, 2 * max(pixels))
    while True:
        canvas = Image.new("RGB", (side, side), _colour(rng) if rng.random() < 0.25 else "black")
        pen = ImageDraw.Draw(canvas)
        if rng.random() < 0.12:
            _draw_face(pen, side * rng.uniform(0.42, 0.58, 2), side * rng.uniform(0.3, 0.48), rng)
        else:
            for layer in range(rng.integers(1, 6)):
                radius = side * rng.uniform(0.15, 0.45) * 0.85**layer
                _draw_figure(pen, rng.uniform(0.8 * radius, side - 0.8 * radius, 2), radius, rng)
        sign = resize(srgb_to_linear(np.asarray(canvas, dtype=np.float32) / 255), pixels)
        if sign.mean() > 0.01:  # black figures may have covered the rest
            return sign.clip(0, 1)


def _colour(rng: Generator) -> tuple[int, ...]:
    hue = rng.integers(6) / 6 if rng.random() < 0.5 else rng.random()
    saturation = 0.0 if rng.random() < 0.15 else rng.uniform(0.85, 1)
    return tuple(round(255 * value) for value in colorsys.hsv_to_rgb(hue, saturation, min(1, rng.uniform(0.7, 1.4))))


def _draw_figure(pen: ImageDraw.ImageDraw, centre: np.ndarray, radius: float, rng: Generator) -> None:
    colour = (0, 0, 0) if rng.random() < 0.1 else _colour(rng)
    half, width = radius * rng.uniform(0.6, 1.1, 2), round(radius * rng.uniform(0.25, 0.45))
    bounds = [*(centre - half), *(centre + half)]
    match rng.choice(["disc", "ring", "block", "polygon", "star", "letter", "letter", "bar"]):
        case "disc":
            pen.ellipse(bounds, fill=colour)
        case "ring":
            pen.ellipse(bounds, outline=colour, width=width)
        case "block":
            pen.rectangle(bounds, fill=colour)
        case "letter":
            for stroke in random_letter(rng):
                pen.line((centre + stroke * half * (1.5, -1.8)).ravel().tolist(), colour, width, joint="curve")
        case "bar":
            reach = 1.5 * radius * _on_circle(rng.uniform(0, np.pi, 1))[0]
            pen.line([*(centre - reach), *(centre + reach)], colour, width)
        case kind:
            corners = rng.integers(3, 7)
            radii = np.tile([1.2, 0.5], corners + 1) if kind == "star" else np.full(corners, 1.1)
            angles = rng.uniform(0, np.pi) + np.linspace(0, 2 * np.pi, len(radii), endpoint=False)
            pen.polygon((centre + half * radii[:, None] * _on_circle(angles)).ravel().tolist(), fill=colour)


def _draw_face(pen: ImageDraw.ImageDraw, centre: np.ndarray, radius: float, rng: Generator) -> None:
    ink = (0, 0, 0) if rng.random() < 0.6 else _colour(rng)
    pen.ellipse([*(centre - radius), *(centre + radius)], fill=_colour(rng))
    apart, height, eye, mouth = radius * rng.uniform((0.3, 0.2, 0.12, 0.55), (0.45, 0.4, 0.22, 0.75))
    for middle in centre - [(apart, height), (-apart, height)]:
        pen.ellipse([*(middle - eye), *(middle + eye)], fill=ink)
    pen.arc([*(centre - mouth), *(centre + mouth)], 25, 155, ink, round(radius * rng.uniform(0.15, 0.35)))


def _on_circle(angles: np.ndarray) -> np.ndarray:
    return np.stack([np.cos(angles), np.sin(angles)], axis=1)


def make_collage(pixels: Pixels, rng: Generator) -> np.ndarray:
    """Shaded patches that cover one another and fill the frame. Such "dead leaves" have a photograph's statistics."""
    count = rng.integers(4, 24)
    places = np.stack(np.meshgrid(*(cell_centres((-0.5, 0.5), side) for side in pixels), indexing="ij"), axis=-1)
    centres, radii = rng.uniform(-0.55, 0.55, (count, 2)), np.sort(0.05 * 12 ** rng.random(count))[::-1]
    along = _on_circle(rng.uniform(0, np.pi, count) * (rng.random(count) < 0.6))
    frames = np.stack([along, along[:, ::-1] * (-1, 1)], axis=2) / np.exp(rng.normal(0, 0.45, (count, 1, 2)))
    local = (places.reshape(-1, 2) - centres[:, None]) @ frames
    reach = np.where(rng.random((count, 1)) < 0.5, np.linalg.norm(local, axis=-1), np.abs(local).max(axis=-1))
    cover = ((radii[:, None] - reach) / rng.uniform(0.03, 0.1, (count, 1)) + 0.5).clip(0, 1)
    cover[0] = 1
    tints = rng.normal(0, rng.uniform(0.05, 0.8), (count, 3)) + rng.normal(0, 0.25, 3)
    colours = np.exp(tints + rng.normal(0, rng.uniform(0.3, 1.3), (count, 1)).clip(max=1))
    shades = np.exp(local[..., 0] * rng.normal(0, 1, (count, 1))).clip(max=2)
    picture = np.zeros((cover.shape[1], 3))
    for share, shade, colour in zip(cover, shades, colours, strict=True):
        picture += share[:, None] * (shade[:, None] * colour - picture)
    return _at_full_brightness(np.minimum(picture, np.quantile(picture, 0.98)).reshape(*pixels, 3))


def find_photographs(folder: str | Path | None = None) -> list[Path]:
    """The pictures under a folder, or with none, the free ones that scikit-image installs."""
    if folder is None:
        return [Path(str(files("skimage") / "data" / name)) for name in _BUNDLED]
    if not Path(folder).is_dir():
        raise InputError(f"{folder}: no such folder")
    paths = Path(folder).resolve().rglob("[!.]*")
    if found := sorted(path for path in paths if path.suffix.lower() in PICTURE_SUFFIXES and path.is_file()):
        return found
    raise InputError(f"{folder}: holds no pictures ({', '.join(PICTURE_SUFFIXES)})")


def read_picture(path: Path, side: int) -> np.ndarray:
    """Read a picture at full brightness, with at most `side` pixels along its longer side."""
    image = read_image(path, enough=side)
    np.maximum(image, 0, out=image)
    if not image.any():
        raise InputError(f"{path}: is black")
    shrink = min(1.0, side / max(image.shape))
    pixels = max(1, round(image.shape[0] * shrink)), max(1, round(image.shape[1] * shrink))
    return _at_full_brightness(resize(image, pixels))


@lru_cache(maxsize=32)
def _recent_picture(path: Path, _modified: int) -> np.ndarray:
    return read_picture(path, _PHOTOGRAPH_SIDE)


def make_photograph(pixels: Pixels, rng: Generator, photographs: Sequence[Path] = ()) -> np.ndarray:
    """`crop_photograph` of one of a few `photographs`, by default the bundled ones. The factory caches its many."""
    photographs = photographs or find_photographs()
    path = photographs[rng.integers(len(photographs))]
    return crop_photograph(_recent_picture(path, path.stat().st_mtime_ns), pixels, rng)


def crop_photograph(image: np.ndarray, pixels: Pixels, rng: Generator) -> np.ndarray:
    """A random square of a photograph, perhaps mirrored and recoloured."""
    side = max(1, round(min(image.shape[:2]) * rng.uniform(0.35, 1)))
    top, left = (rng.integers(length - side + 1) for length in image.shape[:2])
    crop = image[top : top + side, left : left + side]
    picture = resize(crop if crop.mean() > 0.1 * image.mean() else image, pixels)[:, :: rng.choice([1, -1])]
    if rng.random() < 0.5:
        picture = picture[..., rng.permutation(3)] * rng.uniform(0.5, 1, 3)
    return _at_full_brightness(picture)


def fit_clipart(image: np.ndarray, pixels: Pixels, rng: Generator) -> np.ndarray:
    """Show the whole of a drawing on black, perhaps mirrored, as `fit_view` shows an object."""
    spares = (max(image.shape[:2]) - length for length in image.shape[:2])
    square = np.pad(image, [*((spare // 2, spare - spare // 2) for spare in spares), (0, 0)])
    return fit_view(square[:, :: rng.choice([1, -1])], pixels, rng)


def make_sketch(points: np.ndarray, rng: Generator) -> np.ndarray:
    """A rough, square view of an upright shape, from its surface points: a quick stand-in for Blender's."""
    across, away, up = turned(points, rng.uniform(0, 360)).T
    sine = rng.uniform(0.1, 0.65)  # of the camera's elevation
    up, away = up * (1 - sine**2) ** 0.5 + away * sine, 2.5 + away * (1 - sine**2) ** 0.5 - up * sine
    places = np.stack([-up, across]) / away
    places -= places.min(axis=1, keepdims=True)
    places += (places.max() - places.max(axis=1, keepdims=True)) / 2
    rows, columns = (2 + places * (_SKETCH_SIDE - 4) / places.max()).astype(int)
    # Each pixel shows the nearest point about it.
    order, nearest = np.argsort(away), np.full((_SKETCH_SIDE, _SKETCH_SIDE), len(points))
    np.minimum.at(nearest, (rows[order], columns[order]), np.arange(len(points)))
    nearest = ndimage.grey_closing(-ndimage.minimum_filter(nearest, 2), 3, mode="nearest") * -1
    shown, seen = order[nearest.clip(max=len(points) - 1)], nearest < len(points)

    cover = ndimage.gaussian_filter(seen.astype(float), 1.5) + 1e-6
    slopes = np.stack(np.gradient(ndimage.gaussian_filter(away[shown] * seen, 1.5) / cover)) * _SKETCH_SIDE
    facing = (1 + np.tensordot(rng.normal(0, 0.6, 2), slopes, 1)) / np.sqrt(1 + np.square(slopes).sum(axis=0))
    seeds = points[rng.integers(len(points), size=rng.integers(1, 7))]
    part = np.square((points[:, None] - seeds) * np.exp(rng.normal(0, 1, 3))).sum(axis=-1).argmin(axis=1)
    palette = np.exp(rng.normal(0, rng.uniform(0, 1), (3, 3)) + rng.normal(0, rng.uniform(0, 1), (3, 1)))
    colours = palette[rng.choice(3, len(seeds), p=(0.6, 0.3, 0.1))][part[shown]]
    return colours * (seen * (rng.uniform(0.2, 0.8) + facing.clip(0)))[..., None]


def fit_view(view: np.ndarray, pixels: Pixels, rng: Generator) -> np.ndarray:
    """Show a square view of an object on black, at 70 to 100% of the frame and anywhere in it."""
    side = len(view)
    spare = round(side / rng.uniform(0.7, 1)) - side
    top, left = rng.integers(spare + 1, size=2)
    framed = np.pad(view.astype(np.float32), ((top, spare - top), (left, spare - left), (0, 0)))
    return _at_full_brightness(resize(framed, pixels))


def _at_full_brightness(picture: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(picture / picture.max(), dtype=np.float32)
