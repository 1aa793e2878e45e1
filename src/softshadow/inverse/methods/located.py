"""The place, and perhaps the size, of an occluder whose shape is known: the paper's stage 2.

A pose is x, y and z of the shape's centre and its longest side, in metres. It is scored by the paper's projection
objective: how much of the photo no emitter could explain with the shape there.

Sliding the occluder and the emitter's picture together leaves the shadow almost as it was, so the score has a
flat, bumpy valley, which ends where the picture would leave the emitter. Its lowest bump means little, and the search
takes its middle. Only the light around the shadow says more, and only if no background slopes across it.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal, Self

import numpy as np
import torch
from pydantic import Field
from scipy.interpolate import PchipInterpolator
from scipy.optimize import minimize
from scipy.special import softmax

from softshadow.errors import InputError
from softshadow.geometry.mesh import Mesh, simplified
from softshadow.inverse.diagnostics import check_region
from softshadow.inverse.emitter import EmitterTuning, unit_brightness
from softshadow.inverse.estimate import Estimate
from softshadow.inverse.likelihood import Likelihood, term_variances
from softshadow.inverse.measurement import Measurement, fewer_pixels
from softshadow.inverse.methods.known import EmitterMethod
from softshadow.inverse.priors import minimise_tikhonov, minimise_variation
from softshadow.inverse.spectrum import cosines
from softshadow.io.meshes import read_mesh
from softshadow.physics.operator import Physics, samples_for
from softshadow.rig import Rig, cell_centres
from softshadow.runtime.progress import Bar
from softshadow.runtime.threads import single_threaded

Score = Callable[[np.ndarray], float]
AXES = ("x", "y", "z", "size")


@dataclass(frozen=True)
class Search:
    """The defaults were chosen on simulated scenes."""

    slack: float = 0.1  # of the region's side, past its faces, so that an occluder outside it can show
    smallest: float = 0.12  # size, of the region's longest side
    places: int = 5  # along each axis of the first grid
    sizes: int = 5  # in that grid
    starts: int = 5  # descents from that grid
    # Nelder and Mead's descents: the first step, as a share of the region's side, and the poses to try.
    coarse_descent: tuple[float, int] = 0.1, 45
    medium_descent: tuple[float, int] = 0.06, 40
    level_descents: tuple[tuple[float, int], ...] = (0.04, 50), (0.015, 30)  # with no slope: medium, then fine
    reaches: tuple[float, ...] = 0.15, 0.12, 0.05  # of the scans, in that side: medium, fine, and fine with no slope
    wide_reach: float = 0.25  # the same, where the score is nearly flat
    flat_spread: float = 0.4  # of a scan's reach, past which it is
    scan: int = 9  # poses along a direction, for their mean and spread
    # Pixels along the wall and along the emitter, and source points across the emitter: coarse, medium and fine.
    levels: tuple[tuple[int, int, int], ...] = (24, 10, 40), (42, 20, 64), (52, 26, 96)
    steps: int = 40  # of ADMM, for each pose
    weight: float = 1.0  # of the emitter's prior, in nats
    mesh_cells: int = 8  # along the shape, for each emitter pixel along a side
    guess_cells: int = 24  # along a shape that is a guess
    fewer: float = 0.85  # the emitter's side here, at most, as a share of the rig's
    least_excess: float = 0.05  # of the noise's variance: a smaller error beyond it is chance
    rough_error: float = 0.02  # of the photo's RMS: a pixel's error, against which the emitter's prior is weighed
    fine_error: float = 0.003  # the same, once the emitter is non-negative
    background: tuple[float, ...] = EmitterTuning.background  # of the photo's RMS, for each degree
    slope_gain: float = 1.7  # a sloping background is believed if it divides the squared error by this
    model_temperature: float = 0.15  # of the squared error beyond the noise: see `_Objective.temperature`
    darkness_cost: float = 0.05  # of a negative background's square, for a guessed shape
    moved: float = 6.0  # times the photos' median squared error: past this, a photo's occluder has moved
    depth_bias: float = 0.08  # of a free depth: coarse emitter pixels favour a larger shape before a larger picture


class Located(EmitterMethod):
    """Minimise over the pose the squared error that is left by the best emitter and background; then solve for those.

    The shape is moved, and with `fit_size` scaled, but never turned. One that is a guess, and not `exact`, cannot
    explain the photo's finest detail, which is then skipped.
    """

    title = "a mesh to locate (--locate)"
    several_photos = known_emitters = True

    occluder: Mesh | str | Path = Field(exclude=True)
    locate: Literal[True]
    fit_size: bool = False
    exact: bool = Field(default=True, exclude=True)
    search: Search = Field(default=Search(), exclude=True)

    def prepared(self, rig: Rig) -> Self:
        given = self.occluder
        name, shape = ("occluder", given) if isinstance(given, Mesh) else (given, read_mesh(given))
        if not (len(shape.faces) and np.isfinite(shape.vertices).all() and shape.size > 0):
            raise InputError(f"{name}: has no surface, or coordinates that are not finite")
        if not self.fit_size:
            check_size(shape.size, rig, name)
        return self.model_copy(update={"occluder": shape})

    def __call__(self, measurement: Measurement, physics: Physics) -> Estimate:
        kept = list(range(len(measurement)))
        occluder, uncertainty, errors = self._search(measurement)
        # Only a majority can say which photo is the odd one.
        while len(kept) > 2 and errors.max() > self.search.moved * np.median(errors):
            kept.pop(errors.argmax())
            occluder, uncertainty, errors = self._search(measurement.selected(*kept))
        return replace(
            self.behind(occluder, measurement, physics),
            uncertainty=uncertainty,
            warnings=check_region(measurement.rig, occluder),
            left_out=sorted({*range(len(measurement))} - {*kept}),
        )

    @single_threaded()
    def _search(self, measurement: Measurement) -> tuple[Mesh, dict[str, float], np.ndarray]:
        """The shape in its place, the deviations of that pose, and the squared error of each photo beyond its noise."""
        shape, search = self.occluder, self.search
        assert isinstance(shape, Mesh), "`prepared` reads the file"
        space = _Poses(measurement.rig, shape, self.fit_size, search)
        with self.bar("locating", None, " poses") as bar:
            coarse, medium, fine = (_Objective(measurement, shape, self, *level, bar) for level in search.levels)
            starts, (medium_reach, fine_reach, level_reach) = space.starts(coarse.projection), search.reaches
            pose = min((space.descend(coarse, start, *search.coarse_descent) for start in starts), key=medium)
            pose = space.descend(medium, pose, *search.medium_descent)
            pose, spread = space.average(medium, pose, medium_reach, medium.temperature(pose))
            if self.exact:
                level, noise = space.descend(medium.without_slope, pose, *search.level_descents[0]), medium.noise
                sloping = max(medium(pose) - noise, search.least_excess * noise)
                if medium.without_slope(level) - noise < search.slope_gain * sloping:
                    level = space.descend(fine.without_slope, level, *search.level_descents[1])
                    pose, spread = space.average(fine.without_slope, level, level_reach, fine.temperature(level))
                else:
                    pose, spread = space.average(fine, pose, fine_reach, fine.temperature(pose))
            errors = fine.excess(pose)
        if self.fit_size:
            spread[1] = math.hypot(spread[1], search.depth_bias * pose[1])
        deviations = np.linalg.norm(spread[:, None] * space.directions(pose), axis=0)
        uncertainty = dict(zip(AXES[: space.free], deviations.tolist(), strict=False))
        return shape.placed(pose[:3], pose[3]), uncertainty, errors


def check_size(size: float, rig: Rig, name: str | Path) -> None:
    longest = (rig.occluder_region.high - rig.occluder_region.low).max()
    if size > 1.2 * longest:
        raise InputError(
            f"{name}: {size:g} m is longer than the occluder region ({longest:g} m): lengths are in metres, "
            "not millimetres"
        )


class _Objective:
    """The mean squared error of a pose, at one resolution, that is left by the best non-negative emitter.

    No prior's variance is learned: a wrong pose would ask for a wild emitter, and then keep the search with it.
    """

    def __init__(
        self, whole: Measurement, shape: Mesh, method: Located, wall_side: int, side: int, sources: int, bar: Bar
    ) -> None:
        small, search = whole.coarsened(wall_side, min(2 * side, 32)), method.search
        self._measurement, self._physics = small, Physics(small.rig, samples_for(small.rig, sources))
        self._bar, self._method, self.noise = bar, method, float(small.noise.square().mean())
        # Blocks would fit best wherever they line up with the picture's, and so bias the place. The emitter therefore
        # has fewer pixels than the rig's, and they are interpolated by cosines.
        side = min(side, round(search.fewer * math.sqrt(math.prod(whole.rig.emitter.pixels))))
        self._pixels = fewer_pixels(whole.rig.emitter.pixels, side)
        self._down, self._across = (
            (cosines(old)[:new].T @ cosines(new) * (old / new) ** 0.5).to(small.photos)
            for old, new in zip(small.rig.emitter.pixels, self._pixels, strict=True)
        )
        self._shape = simplified(
            shape if method.exact else simplified(shape, search.guess_cells), search.mesh_cells * side
        )
        noise = term_variances(small.noise.square().mean().sqrt(), small.rig.wall.pixels)
        self._rough = Likelihood(noise + search.rough_error**2, small.mask, search.background)
        self._fine = Likelihood(noise + search.fine_error**2, small.mask, search.background)
        self._level = Likelihood(noise + search.fine_error**2, small.mask, search.background[:1])

    def __call__(self, pose: np.ndarray) -> float:
        return float(self._left_over(pose, self._fine).mean())

    def without_slope(self, pose: np.ndarray) -> float:
        """The same if the background is a constant."""
        return float(self._left_over(pose, self._level).mean())

    def projection(self, pose: np.ndarray) -> float:
        """The paper's objective, regularised: emitters of either sign, which can make up for a wrong pose more."""
        return float(self._left_over(pose, self._rough, signed=True).mean())

    def temperature(self, pose: np.ndarray) -> float:
        """The rise in error that makes a pose e times less probable than a good `pose`.

        The first term is exact for noise. The second stands for the model's error.
        """
        excess = max(self(pose) - self.noise, 0.01 * self.noise)
        return 2 * self.noise / self._measurement.photos.numel() + self._method.search.model_temperature * excess

    def excess(self, pose: np.ndarray) -> np.ndarray:
        """Each photo's error beyond its noise, and no less than the model's."""
        errors = self._left_over(pose, self._fine) - self._measurement.noise.square().cpu().numpy()
        return errors.clip(min=self._method.search.fine_error**2)

    def _left_over(self, pose: np.ndarray, likelihood: Likelihood, signed: bool = False) -> np.ndarray:
        self._bar.update()
        small, search, errors = self._measurement, self._method.search, []
        exact = self._physics.matrix(self._shape.placed(pose[:3], pose[3])).to(small.photos)
        if any(picture is None for picture in small.emitters):
            matrix = (self._down.T @ (exact.unflatten(1, small.rig.emitter.pixels) @ self._across)).flatten(1)
            matrix *= unit_brightness(matrix)
            rows = likelihood.whiten(matrix.T.unflatten(1, small.rig.wall.pixels)).double()
            gram, solve = (
                rows @ rows.T,
                minimise_tikhonov if signed else partial(minimise_variation, steps=search.steps),
            )
        for photo, picture in zip(small.photos.movedim(-1, 1), small.emitters, strict=True):
            whitened = likelihood.whiten(photo).double().T
            if picture is None:
                light = (matrix @ solve(gram, rows @ whitened, self._pixels, search.weight).float()).T
            else:  # under the best colour mix, so that a camera's crosstalk cannot move the occluder
                light = (exact @ picture.flatten(0, 1)).T
                columns = likelihood.whiten(light.reshape(photo.shape)).double().T
                light = (torch.linalg.pinv(columns, rtol=1e-4) @ whitened).T.float() @ light
            residual = photo - light.reshape(photo.shape)
            background = likelihood.background(residual)
            # A guessed shape fits best as a speck, before a bright emitter and on a negative background.
            darkness = 0 if self._method.exact else float(background.mean(dim=(1, 2)).clamp(max=0).square().mean())
            errors.append(small.rms((residual - background).movedim(0, -1)) ** 2 + search.darkness_cost * darkness)
        return np.array(errors)


class _Poses:
    """The poses that keep a shape in the occluder region, give or take the slack, and ways to search them."""

    def __init__(self, rig: Rig, shape: Mesh, fit_size: bool, search: Search) -> None:
        sides = rig.occluder_region.high - rig.occluder_region.low
        self.free, self.side, self._rig, self._search = 4 if fit_size else 3, float(sides.mean()), rig, search
        self._reach, self._half = sides * (0.5 + search.slack), np.ptp(shape.bounds, axis=0) / shape.size / 2
        largest = float((self._reach / np.maximum(self._half, 1e-9)).min())
        self._sizes = (
            (min(search.smallest * sides.max(), largest / 2), largest) if fit_size else (shape.size, shape.size)
        )

    def starts(self, score: Score) -> list[np.ndarray]:
        """The best poses of a grid over the region, but for the neighbours of a better one."""
        steps = np.array(list(itertools.product(cell_centres((-1, 1), self._search.places), repeat=3)))
        sizes = np.unique(np.exp(cell_centres(tuple(np.log(self._sizes)), self._search.sizes)))
        centre = self._rig.occluder_region.centre
        grid = [np.append(centre + step * self._room(size), size) for size in sizes for step in steps]
        apart = np.ptp(grid, axis=0) * 1.5 / (self._search.places - 1)
        chosen: list[np.ndarray] = []
        for pose in sorted(grid, key=score):
            if all((abs(pose - other) > apart).any() for other in chosen):
                chosen.append(pose)
        return chosen[: self._search.starts]

    def directions(self, pose: np.ndarray) -> np.ndarray:
        """(free, 4) moves that the photo judges almost independently: across, up, and along the ray from the emitter.

        If the size is free, it changes alone, and it grows along the ray so that the shadow keeps its size.
        """
        along = np.append((pose[:3] - self._rig.emitter.centre) / pose[1], pose[3] / pose[1] if self.free == 4 else 0)
        return np.array([[0, 0, 0, 1], along, [1, 0, 0, 0], [0, 0, 1, 0]])[-self.free :]

    def descend(self, score: Score, pose: np.ndarray, step: float, budget: int) -> np.ndarray:
        """The lowest pose that Nelder and Mead's method finds. `step` is a share of the region's side."""
        basis, count = self.directions(pose) * step * self.side, self.free
        simplex = np.vstack([np.zeros(count), np.eye(count)])
        options = {"initial_simplex": simplex, "maxfev": budget * count // 3, "xatol": 0.05, "fatol": np.inf}
        found = minimize(
            lambda move: score(self._clip(pose + move @ basis)), simplex[0], method="Nelder-Mead", options=options
        )
        return self._clip(pose + found.x @ basis)

    def average(
        self, score: Score, pose: np.ndarray, share: float, temperature: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Move to the mean of the poses weighted by their probability, along each direction in turn.

        The scans reach a `share` of the region's side. Returns the new pose, and the standard deviation along each.
        """
        spread = np.empty(self.free)
        for index, direction in enumerate(self.directions(pose)):
            reach = share * self.side
            move, spread[index] = self._scan(score, pose, direction, reach, temperature)
            if spread[index] > self._search.flat_spread * reach:  # the valley goes on past the scan's ends
                reach = max(2 * reach, self._search.wide_reach * self.side)
                move, spread[index] = self._scan(score, pose, direction, reach, temperature)
            pose = self._clip(pose + move * direction)
        return pose, spread

    def _scan(
        self, score: Score, pose: np.ndarray, direction: np.ndarray, reach: float, temperature: float
    ) -> tuple[float, float]:
        moves, step = np.linspace(-reach, reach, self._search.scan, retstep=True)
        line = pose + moves[:, None] * direction
        inside = [abs(self._clip(other) - other).max() < 1e-9 for other in line]
        moves, scores = moves[inside], [score(other) for other in line[inside]]
        dense = np.linspace(moves[0], moves[-1], 20 * self._search.scan)
        weights = softmax(-PchipInterpolator(moves, scores)(dense) / temperature if len(moves) > 1 else 0 * dense)
        mean = float(weights @ dense)
        return mean, float(np.sqrt(weights @ (dense - mean) ** 2 + step**2 / 12))

    def _clip(self, pose: np.ndarray) -> np.ndarray:
        size, centre = np.clip(pose[3], *self._sizes), self._rig.occluder_region.centre
        return np.append(np.clip(pose[:3], centre - self._room(size), centre + self._room(size)), size)

    def _room(self, size: float) -> np.ndarray:
        return np.maximum(self._reach - self._half * size, self._search.slack * self._reach)
