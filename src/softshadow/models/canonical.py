"""The canonical frame: a scene of any rig, carried into the rig that a network was trained in, its home, and back.

Seen from the emitter's centre, a point has a slope (x, z)/y and a parallax 1/y − 1/distance. The ray from the source
s to the wall point w passes through the points whose slope is w/distance + s · parallax, in x and in z separately. So
scaling and shifting slopes, and scaling parallaxes, takes the shadows of one rig exactly to those of another. The
occluder is stretched and sheared on the way, and the light falls off otherwise: `features` says by how much.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from softshadow.physics.falloff import falloff, view_dimming, vignetting
from softshadow.rig import Rig, cell_centres

FEATURES = 15
_CENTRED = 1e-6  # an offset in slope that counts as none
_ROUNDING = 0.01  # pixels
_FADE = 4.0  # pixels over which a gradient dies away past the photo's edge: a crease would outshine the shadow
_MOST_SHADING = 3.0  # a picture's dim side is brightened by no more than this factor


@dataclass(frozen=True)
class Perspective:
    """A rig as seen from its emitter's centre, the `apex`. Pairs are (x, z), and ranges (low or high, x or z)."""

    apex: np.ndarray
    sides: np.ndarray
    """Of the emitter, in metres."""
    parallax: float
    """Of the region's centre."""
    wall: np.ndarray
    """The range of slopes that the photo covers."""
    field: np.ndarray
    """The part of that range on which the region can cast a shadow. If there is none, low exceeds high."""

    @classmethod
    def of(cls, rig: Rig) -> Self:
        emitter, region = rig.emitter, rig.occluder_region
        apex, edges = emitter.centre[::2], np.array([emitter.x, emitter.z]).T
        wall = (np.array([rig.wall.x, rig.wall.z]).T - apex) / rig.distance
        depths, corners = np.array(region.y)[:, None, None], np.array([region.x, region.z]).T - apex
        shadows = corners / depths - (edges[::-1] - apex) * (1 / depths - 1 / rig.distance)
        field = np.stack([np.maximum(wall[0], shadows[:, 0].min(0)), np.minimum(wall[1], shadows[:, 1].max(0))])
        return cls(apex, edges[1] - edges[0], 1 / region.centre[1] - 1 / rig.distance, wall, field)

    @property
    def middle(self) -> np.ndarray:
        return self.field.mean(0)

    @property
    def span(self) -> np.ndarray:
        """The field's sides, in widths of a penumbra."""
        return (self.field[1] - self.field[0]) / (self.sides * self.parallax)


class CanonicalFrame:
    """The map from `rig` to `home`. It takes emitter to emitter, and the middle of one field to that of the other.

    The field is scaled to fill home's, as far as `zooms` allow: at a zoom of 2 a penumbra is half as wide as at home,
    so the occluder seems to stand nearer the wall. Left and right are swapped if that puts the wall on home's side of
    the emitter; up stays up. In a rig that is its own mirror image, `photo` decides.
    """

    def __init__(self, rig: Rig, home: Rig, zooms: tuple[float, float], photo: np.ndarray | None = None) -> None:
        self.rig, self.home = rig, home
        self.here, self.there = here, there = Perspective.of(rig), Perspective.of(home)
        self.spans = np.abs(here.span / there.span)
        """The field's sides over home's, in penumbras."""
        self.zoom = float(np.clip(self.spans.prod() ** 0.5, *zooms))
        self.mirrored = lies_left(rig, photo) != lies_left(home)
        self._parallax_gain = there.parallax / here.parallax / self.zoom
        self._slope_gain = self._parallax_gain * there.sides / here.sides * (-1 if self.mirrored else 1, 1)

    def points_to_home(self, points: np.ndarray) -> np.ndarray:
        """Carry (..., 3) points."""
        slopes, parallax = _project(points, self.rig)
        slopes = self.there.middle + (slopes - self.here.middle) * self._slope_gain
        return _unproject(slopes, parallax * self._parallax_gain, self.home)

    def points_from_home(self, points: np.ndarray) -> np.ndarray:
        slopes, parallax = _project(points, self.home)
        return _unproject(self._slopes_from_home(slopes), parallax / self._parallax_gain, self.rig)

    def errors_from_home(self, errors: np.ndarray, centres: np.ndarray) -> np.ndarray:
        """Carry the errors (..., 4) of poses, as `PoseHead` gives them, at home's `centres` (..., 3)."""
        deeper = self.points_from_home(centres)[..., 1:2] / centres[..., 1:2] / self._parallax_gain
        return np.concatenate([errors[..., :2] / abs(self._slope_gain), errors[..., 2:3] * deeper, errors[..., 3:]], -1)

    def emitter_to_home(self, emitters: np.ndarray) -> np.ndarray:
        """The pictures (..., rows, columns, 3) that would send the middle of home's field the same light."""
        return self._flipped(emitters) * self._shading(emitters.shape[-3:-1])[..., None]

    def emitter_from_home(self, emitters: np.ndarray) -> np.ndarray:
        return self._flipped(emitters / self._shading(emitters.shape[-3:-1])[..., None])

    def photo_to_home(self, photos: np.ndarray) -> np.ndarray:
        """The photos (..., rows, columns, 3) as home's wall would show them."""
        relative = np.moveaxis(photos, -1, -3) / self._wall
        down, across = self.resampling
        return np.moveaxis(down @ relative @ across.T * unshadowed_wall(self.home), -3, -1)

    @cached_property
    def resampling(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrices (home's, the rig's) that take a photo's rows, and its columns, to home's."""
        down, across = (_resampling(*axis) for axis in zip(self._pixel_edges, self.rig.wall.pixels, strict=True))
        return down, across

    @property
    def unseen(self) -> np.ndarray:
        """1 at each of home's wall pixels (rows, columns) that the photo does not cover, and 0 at the others."""
        down, across = (_covered(*axis) for axis in zip(self._pixel_edges, self.rig.wall.pixels, strict=True))
        return 1 - np.outer(down, across).astype(np.float32)

    @cached_property
    def features(self) -> np.ndarray:
        """What a network cannot tell from the carried photo, as `FEATURES` numbers of about unit spread; 0 at home."""
        return (self._description() - _home_description(self.home)).astype(np.float32)

    def _description(self) -> np.ndarray:
        region, step = self.rig.occluder_region, 1e-4 * self.rig.distance
        ahead, behind = (self.points_to_home(region.centre + sign * step * np.eye(3)) for sign in (1, -1))
        jacobian = (ahead - behind).T
        wide, deep, tall = np.abs(jacobian.diagonal())
        distortion = np.log(wide / tall), np.log(deep / (wide * tall) ** 0.5), *jacobian[::2, 1] / deep

        half = np.diag(region.high - region.low) / 2
        slopes, parallax = _project(self.points_to_home(region.centre + np.stack([-half, half])), self.home)
        extent = np.log(np.abs(slopes[1] - slopes[0])[[0, 2], [0, 1]])
        place = *2 * slopes[:, 0].mean(0), *extent, *np.log(parallax[:, 1])

        # How the light of the picture's sides differs in the middle of the field, and from one side of it to the other.
        axes, signs = np.eye(2), np.array([-0.5, 0.5])
        offsets = signs[:, None, None, None] * axes * (self.there.field[1] - self.there.field[0])
        sources = signs[:, None, None] * axes * self.here.sides * np.sign(self._slope_gain)
        rays = self._slopes_from_home(self.there.middle + offsets) * self.rig.distance - sources
        contrast = np.diff(np.log(_light(self.rig, rays[..., 0], rays[..., 1]).clip(1e-300)), axis=1)[:, 0]
        light = *contrast.mean(0) / 2, *(contrast[1] - contrast[0]) / 2
        return 3 * np.array([np.log(self.zoom), *distortion, *place, *light]).clip(-3, 3)

    def _slopes_from_home(self, slopes: np.ndarray) -> np.ndarray:
        return self.here.middle + (slopes - self.there.middle) / self._slope_gain

    @cached_property
    def _wall(self) -> np.ndarray:
        return unshadowed_wall(self.rig)

    @cached_property
    def _pixel_edges(self) -> tuple[np.ndarray, np.ndarray]:
        """Where the edges of home's rows and columns fall, in the rig's pixels."""
        low, high = self.here.wall
        (left, bottom), (right, top) = (self._slopes_from_home(self.there.wall) - low) / (high - low)
        (rows, columns), (home_rows, home_columns) = self.rig.wall.pixels, self.home.wall.pixels
        down, across = np.linspace(1 - top, 1 - bottom, home_rows + 1), np.linspace(left, right, home_columns + 1)
        return rows * down, columns * across

    def _flipped(self, emitters: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(emitters[..., ::-1, :]) if self.mirrored else emitters

    def _shading(self, pixels: tuple[int, ...]) -> np.ndarray:
        """How much more light each pixel of home's emitter sends to the middle of the field in the rig than at home."""
        z, x = (cell_centres((0.5, -0.5), count) for count in pixels)
        ours, theirs = (
            _light(
                rig,
                view.middle[0] * rig.distance - side * view.sides[0] * x,
                view.middle[1] * rig.distance - view.sides[1] * z[:, None],
            ).clip(1e-300)
            for rig, view, side in ((self.rig, self.here, -1 if self.mirrored else 1), (self.home, self.there, 1))
        )
        return (ours / theirs / (ours / theirs).mean()).clip(min=1 / _MOST_SHADING).astype(np.float32)


@lru_cache(maxsize=8)
def unshadowed_wall(rig: Rig) -> np.ndarray:
    """The shading (rows, columns) that a flat emitter gives the wall, with a peak of 1."""
    # The shading is so smooth that a few source points stand for them all.
    dx, dz = (
        wall - cell_centres(edges, 4)[:, None]
        for wall, edges in zip(rig.wall_points(), (rig.emitter.x, rig.emitter.z), strict=True)
    )
    wall = sum(_light(rig, dx[:, None], row[:, None]).sum(0) for row in dz) * vignetting(rig)
    return (wall / wall.max()).clip(1e-4).astype(np.float32)


@lru_cache(maxsize=4)
def _home_description(home: Rig) -> np.ndarray:
    return CanonicalFrame(home, home, (1, 1))._description()


def _light(rig: Rig, dx: np.ndarray, dz: np.ndarray) -> np.ndarray:
    exponents, distance = rig.emitter.view_exponents, rig.distance
    dimming = view_dimming(dx, distance, exponents.horizontal) * view_dimming(dz, distance, exponents.vertical)
    return dimming * falloff(dx, dz, distance, rig.emitter.falloff == "quartic")


def lies_left(rig: Rig, photo: np.ndarray | None = None) -> bool:
    """Whether the wall lies toward −x of the emitter; if it is centred, the region; or else the photo's dark side."""
    for edges in rig.wall.x, rig.occluder_region.x:
        if abs(offset := (sum(edges) - sum(rig.emitter.x)) / rig.distance) > _CENTRED:
            return offset < 0
    return photo is not None and bool(photo.sum((0, 2), dtype=float) @ cell_centres((-1, 1), photo.shape[1]) > 0)


def _project(points: np.ndarray, rig: Rig) -> tuple[np.ndarray, np.ndarray]:
    """The slopes (..., 2) and the parallax (...) of (..., 3) points."""
    return (points[..., ::2] - rig.emitter.centre[::2]) / points[..., 1:2], 1 / points[..., 1] - 1 / rig.distance


def _unproject(slopes: np.ndarray, parallax: np.ndarray, rig: Rig) -> np.ndarray:
    depth = 1 / (parallax + 1 / rig.distance)
    return np.stack([slopes[..., 0] * depth, depth, slopes[..., 1] * depth], -1) + rig.emitter.centre


def _covered(edges: np.ndarray, count: int) -> np.ndarray:
    """Which of the cells between `edges` lie within `count` pixels."""
    inside = np.abs(edges - count / 2) <= count / 2 + _ROUNDING
    return inside[1:] & inside[:-1]


@lru_cache(maxsize=4)
def _running_sum(count: int) -> BSpline:
    """How much of each of `count` pixels lies before a place, by a smooth interpolation of their running sum."""
    return make_interp_spline(np.arange(count + 1), np.tri(count + 1, count, -1), k=min(3, count))


def _resampling(edges: np.ndarray, count: int) -> np.ndarray:
    """The matrix that gives the mean of `count` pixels between each two `edges`, and continues them past their ends."""
    inside = np.flatnonzero(_covered(edges, count))
    if not len(inside):
        return np.full((len(edges) - 1, count), 1 / count, np.float32)
    means = np.diff(_running_sum(count)(edges), axis=0) / np.diff(edges)[:, None]
    cells = np.arange(len(means))
    nearest = cells.clip(inside[0], inside[-1])
    inner = (nearest - 2 * np.sign(cells - nearest)).clip(inside[0], inside[-1])
    onward = _FADE * (1 - np.exp(-np.abs(cells - nearest) / _FADE)) / 2
    return (means[nearest] + onward[:, None] * (means[nearest] - means[inner])).astype(np.float32)
