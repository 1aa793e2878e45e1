"""Coordinates in which every ray from the emitter to the wall is straight, and grids that are laid out in them.

With the emitter's centre as origin and the wall at y = D, a point has the parallax p = 1/y − 1/D and the slopes z/y and
x/y. The ray from a source s to a wall point w is then slope = w/D + s·p, separately in z and in x.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from softshadow.rig import Rig


def to_rays(rig: Rig, points: np.ndarray) -> np.ndarray:
    """(n, 3) points of the rig's frame as their parallax, z slope and x slope."""
    x, y, z = (points - rig.emitter.centre).T
    return np.column_stack([1 / y - 1 / rig.distance, z / y, x / y])


def from_rays(rig: Rig, rays: np.ndarray) -> np.ndarray:
    """The inverse of `to_rays`."""
    y = 1 / (rays[:, 0] + 1 / rig.distance)
    return np.column_stack([rays[:, 2] * y, y, rays[:, 1] * y]) + rig.emitter.centre


def emitter_sides(rig: Rig) -> np.ndarray:
    """The emitter's height and width."""
    return np.array([np.ptp(rig.emitter.z), np.ptp(rig.emitter.x)])


def slid_points(rig: Rig, points: np.ndarray, slide: np.ndarray) -> np.ndarray:
    """(n, 3) points after a slide (see `RayGrid.slid`) whose shifts are shares of the emitter's sides."""
    rays = to_rays(rig, points) / [np.exp(slide[2]), 1, 1]
    return from_rays(rig, rays + rays[:, :1] * [0, *slide[:2] * emitter_sides(rig)])


@dataclass(frozen=True, eq=False)
class RayGrid:
    """Cells (layers, rows, columns) in ray coordinates, whose parallax, z and x rise with their indices.

    `centre` and `step` are a parallax and two slopes. Each layer's slopes are also moved by `shear` (z and x, in
    metres) times its parallax: the cells lie along the rays from the source at that offset from the emitter's centre.
    """

    rig: Rig
    shape: tuple[int, int, int]
    centre: np.ndarray
    step: np.ndarray
    shear: np.ndarray

    @classmethod
    def spanning(cls, rig: Rig, low: np.ndarray, high: np.ndarray, shape: tuple[int, int, int]) -> Self:
        """The cells that fill a box of ray coordinates."""
        return cls(rig, shape, (low + high) / 2, (high - low) / shape, np.zeros(2))

    @classmethod
    def of_region(cls, rig: Rig, shape: tuple[int, int, int]) -> Self:
        """The cells round the rig's occluder region."""
        region = rig.occluder_region
        corners = to_rays(rig, np.array(list(product(region.x, region.y, region.z))))
        return cls.spanning(rig, corners.min(0), corners.max(0), shape)

    @property
    def places(self) -> np.ndarray:
        """The x, y and z of each cell in the rig's frame, (layers, rows, columns, 3)."""
        return from_rays(self.rig, self.rays(self.indices)).reshape(*self.shape, 3)

    @property
    def parallaxes(self) -> np.ndarray:
        return self.centre[0] + self.step[0] * (np.arange(self.shape[0]) - (self.shape[0] - 1) / 2)

    @property
    def indices(self) -> np.ndarray:
        """Those of every cell, (cells, 3)."""
        return np.indices(self.shape).reshape(3, -1).T

    def rays(self, cells: np.ndarray) -> np.ndarray:
        """The ray coordinates of (n, 3) fractional indices."""
        rays = self.centre + self.step * (cells - (np.array(self.shape) - 1) / 2)
        return rays + rays[:, :1] * [0, *self.shear]

    def cells(self, rays: np.ndarray) -> np.ndarray:
        """The inverse of `rays`."""
        return (rays - rays[:, :1] * [0, *self.shear] - self.centre) / self.step + (np.array(self.shape) - 1) / 2

    def slid(self, slide: np.ndarray) -> Self:
        """The grid whose shadow is this one's, once the emitter's picture has made a `slide` too.

        A slide is a zoom of the picture about the emitter's centre by exp(slide[2]), and then a shift by slide[:2] in z
        and x. Making it changes a photo only through the falloff.
        """
        zoom = np.exp(slide[2])
        scale = np.array([1 / zoom, 1, 1])
        return replace(self, centre=self.centre * scale, step=self.step * scale, shear=self.shear * zoom + slide[:2])
