"""Closed solids from which the procedural shapes are assembled. z is up."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from softshadow.geometry.mesh import Mesh

Parts = Iterator[Mesh]


def union(parts: Iterable[Mesh]) -> Mesh:
    """Put parts in one mesh; they may overlap."""
    parts = list(parts)
    starts = np.cumsum([0] + [len(part.vertices) for part in parts])
    return Mesh(
        np.concatenate([part.vertices for part in parts]),
        np.concatenate([part.faces + start for part, start in zip(parts, starts, strict=False)]),
    )


def moved(mesh: Mesh, offset: ArrayLike = 0.0, *, scale: ArrayLike = 1.0, turn: ArrayLike = (0, 0, 0)) -> Mesh:
    """Scale a mesh, turn it by a rotation vector in radians, then shift it."""
    rotation = Rotation.from_rotvec(np.array(turn, dtype=float))
    return Mesh(rotation.apply(mesh.vertices * np.asarray(scale)) + np.asarray(offset), mesh.faces)


def lathe(profile: ArrayLike, sides: int = 16) -> Mesh:
    """Turn an (n, 2) profile of radii and heights about z.

    The solid is closed if the profile starts and ends on the axis, or ends where it began.
    With 4 sides the walls are parallel to the axes, and `radius` reaches the corners.
    """
    radius, height = np.asarray(profile, dtype=float).T[:, :, None]
    angle = 2 * np.pi * (np.arange(sides) + 0.5) / sides
    rings = np.broadcast_arrays(radius * np.cos(angle), radius * np.sin(angle), height)
    here = np.arange(len(radius) * sides).reshape(-1, sides)
    beside = np.roll(here, -1, axis=1)
    lower = np.stack([here[:-1], beside[:-1], beside[1:]], axis=-1)[radius[:-1, 0] > 0]
    upper = np.stack([here[:-1], beside[1:], here[1:]], axis=-1)[radius[1:, 0] > 0]
    faces = np.concatenate([lower, upper]).reshape(-1, 3)
    return Mesh(np.stack(rings, axis=-1).reshape(-1, 3), faces)


def cone(bottom: float, top: float, height: float, sides: int = 16) -> Mesh:
    """A cylinder or cut cone with these radii, standing on the origin."""
    return lathe([(0, 0), (bottom, 0), (top, height), (0, height)], sides)


def box(centre: ArrayLike, size: ArrayLike) -> Mesh:
    """A box with sides parallel to the axes."""
    cube = moved(cone(0.5**0.5, 0.5**0.5, 1, sides=4), (0, 0, -0.5))
    return moved(cube, centre, scale=size)


def ellipsoid(centre: ArrayLike, radii: ArrayLike, sides: int = 16) -> Mesh:
    """An ellipsoid; one radius gives a ball."""
    angle = np.linspace(0, np.pi, sides // 2 + 1)
    profile = np.stack([np.sin(angle).round(12), -np.cos(angle)], axis=1)
    return moved(lathe(profile, sides), centre, scale=radii)


def torus(radius: float, thickness: float, sides: int = 24, tube_sides: int = 8) -> Mesh:
    """A ring about z, whose tube has the radius `thickness`."""
    angle = 2 * np.pi * (np.arange(tube_sides + 1) % tube_sides + 0.5) / tube_sides
    profile = np.stack([radius + thickness * np.cos(angle), thickness * np.sin(angle)], axis=1)
    return lathe(profile, sides)


def rod(start: ArrayLike, end: ArrayLike, radius: float, sides: int = 8, taper: float = 1) -> Mesh:
    """A bar between two points, whose radius ends at `taper` times its first."""
    along = np.subtract(end, start, dtype=float)
    length = float(np.linalg.norm(along))
    axis = np.cross((0, 0, 1), along)
    sine = float(np.linalg.norm(axis))
    axis = axis / sine if sine > 1e-9 else np.array([1.0, 0, 0])
    turn = axis * np.arctan2(sine, along[2])
    return moved(cone(radius, radius * taper, length, sides), start, turn=turn)


def normalised(mesh: Mesh) -> Mesh:
    """Centre a mesh on its bounding box and scale it to a longest side of 1."""
    vertices = np.asarray(mesh.vertices, dtype=float)
    low, high = vertices.min(axis=0), vertices.max(axis=0)
    return Mesh((vertices - (low + high) / 2) / (high - low).max(), mesh.faces)
