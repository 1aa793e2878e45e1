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

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import minimize
from scipy.special import softmax
from torch import Tensor
from tqdm import tqdm

from softshadow.geometry.mesh import Mesh
from softshadow.inverse.clipping import clipped_at, unclipped
from softshadow.inverse.coarse import coarsened, simplified
from softshadow.inverse.emitter import samples_for, unmixed
from softshadow.inverse.linear import Equations, Levels, LinearModel
from softshadow.inverse.spectrum import estimate_noise, smooth_basis
from softshadow.inverse.variation import solve_variation
from softshadow.physics.transport import Transport
from softshadow.rig import Rig, cell_centres

Score = Callable[[np.ndarray], float]
AXES = ("x", "y", "z", "size")
_SLACK = 0.1  # the search runs this share of the region past its faces, so that an occluder outside it can show
_SMALLEST = 0.12  # of the region's longest side
_GRID, _SIZES, _STARTS, _SCAN = 5, 5, 5, 9
# Pixels along the wall and along the emitter, and source points across the emitter.
_LEVELS = (24, 10, 40), (42, 20, 64), (52, 26, 96)
_ROUGH_ERROR, _FINE_ERROR = 0.02, 0.003  # expected in a pixel, against which the emitter's prior is weighed
_DEPTH_BIAS = 0.07  # of a free size and depth: coarse emitter pixels favour a larger shape before a larger picture
_SLOPE_GAIN = 1.7  # a sloping background is believed if it divides the error by this


@dataclass(frozen=True)
class Placement:
    """The occluder in the rig's frame, and a standard deviation in metres for each of `AXES` that was searched."""

    occluder: Mesh
    uncertainty: dict[str, float]


def locate(
    rig: Rig,
    photo: Tensor,
    shape: Mesh,
    *,
    fit_size: bool = False,
    exact: bool = True,
    progress: bool = False,
    clipped: Tensor | None = None,
) -> Placement:
    """Move `shape`, and with `fit_size` scale it, to where it best explains the photo. It is never turned.

    A shape that is a guess, and not `exact`, cannot explain the photo's finest detail, which is then skipped.
    """
    shown = shape if exact else simplified(shape, 24)
    photo, space = unmixed(photo, rig), _Poses(rig, shape, fit_size)
    with tqdm(desc="locating", unit=" poses", disable=not progress, leave=False) as bar:
        coarse, medium, fine = (_Judge(rig, photo, clipped, shown, exact, *level, bar) for level in _LEVELS)
        grid = space.grid()
        starts = _spread_out(grid[np.argsort([coarse.projection(pose) for pose in grid])])
        pose = min((space.descend(coarse.error, start, 0.1, 45) for start in starts), key=medium.error)
        pose = space.descend(medium.error, pose, 0.06, 40)
        pose, spread = space.average(medium.error, pose, 0.15, medium.temperature(pose))
        if exact:
            unlit = space.descend(medium.error_without_slope, pose, 0.04, 50)
            noise = medium.noise
            if medium.error_without_slope(unlit) - noise < _SLOPE_GAIN * max(medium.error(pose) - noise, 0.05 * noise):
                unlit = space.descend(fine.error_without_slope, unlit, 0.015, 30)
                pose, spread = space.average(fine.error_without_slope, unlit, 0.05, fine.temperature(unlit))
            else:
                pose, spread = space.average(fine.error, pose, 0.12, fine.temperature(pose))
    if fit_size:
        spread[1] = math.hypot(spread[1], _DEPTH_BIAS * pose[1])
    deviations = np.linalg.norm(spread[:, None] * space.directions(pose), axis=0)
    return Placement(shape.placed(pose[:3], pose[3]), dict(zip(AXES[: space.free], deviations.tolist(), strict=False)))


class _Judge:
    """Scores poses at one resolution, lower for better. Errors and `noise` are shares of the photo's mean square."""

    def __init__(
        self,
        rig: Rig,
        photo: Tensor,
        clipped: Tensor | None,
        shape: Mesh,
        exact: bool,
        wall_side: int,
        emitter_side: int,
        sources: int,
        bar: tqdm,
    ) -> None:
        self._rig, self._photo = coarsened(rig, photo, wall_side, min(2 * emitter_side, 32))
        self._clipped = clipped_at(clipped, self._rig.wall.pixels)
        # Always fewer than the rig's own, whose blocks would fit best wherever they line up with the picture's.
        emitter_side = min(emitter_side, round(0.85 * math.sqrt(math.prod(rig.emitter.pixels))))
        self._pixels = coarsened(rig, photo, wall_side, emitter_side)[0].emitter.pixels
        self._shape, self._samples, self._bar = (
            simplified(shape, 8 * emitter_side),
            samples_for(self._rig, sources),
            bar,
        )
        self._darkness_cost = 0 if exact else 0.05
        self._power = float(self._photo.square().mean())
        # The noise of the whole filled photo is that which an error over the unclipped pixels holds.
        self.noise = estimate_noise(photo) ** 2 / self._power * self._photo.numel() / photo.numel()

    def projection(self, pose: np.ndarray) -> float:
        """The paper's objective, regularised: the error that is left by the best emitter of either sign."""
        return self._left_over(pose, lambda equations, levels: equations.solve(levels), _ROUGH_ERROR)

    def error(self, pose: np.ndarray) -> float:
        """The same for emitters that are not negative, and so cannot make up for a wrong pose so easily."""
        return self._left_over(pose, _non_negative, _FINE_ERROR)

    def error_without_slope(self, pose: np.ndarray) -> float:
        """The same if the background is a constant."""
        return self._left_over(pose, _non_negative, _FINE_ERROR, slopes=False)

    def temperature(self, pose: np.ndarray) -> float:
        """The rise in error that makes a pose e times less probable than a good `pose`.

        The first term is exact for noise. The second stands for the model's error, and comes from simulated scenes.
        """
        return 2 * self.noise / self._photo.numel() + 0.15 * max(self.error(pose) - self.noise, 0.01 * self.noise)

    def _left_over(
        self, pose: np.ndarray, solve: Callable[[Equations, Levels], Tensor], error: float, slopes: bool = True
    ) -> float:
        self._bar.update()
        matrix = Transport(self._rig, self._shape.placed(pose[:3], pose[3]), self._samples).matrix
        matrix = smooth_basis(matrix, self._rig.emitter.pixels, self._pixels)
        model = LinearModel(matrix, self._photo, self._pixels, self._clipped)
        # No level is learned: a wrong pose would ask for a wild emitter, and then keep the search with it.
        levels = model.first_levels(detail=1.0)
        if not slopes:
            levels = replace(levels, background=levels.background.where(model.degrees == 0, 1e-12))
        _, fit, background = model.images(solve(model.equations(model.variances(0) + error**2), levels))
        # A guessed shape fits best as a speck, before a bright emitter and on a negative background: charge for that.
        darkness = self._darkness_cost * background.mean(dim=(0, 1)).clamp(max=0).square().mean()
        return float(unclipped(fit - self._photo, self._clipped).square().mean() + darkness) / self._power


def _non_negative(equations: Equations, levels: Levels) -> Tensor:
    return solve_variation(equations, levels, weight=1, steps=40)


class _Poses:
    """The poses that keep a shape in the occluder region, give or take `_SLACK`, and ways to search them."""

    def __init__(self, rig: Rig, shape: Mesh, fit_size: bool) -> None:
        sides = rig.occluder_region.high - rig.occluder_region.low
        self.free, self.side, self._rig = 4 if fit_size else 3, float(sides.mean()), rig
        self._reach, self._half = sides * (0.5 + _SLACK), np.ptp(shape.bounds, axis=0) / shape.size / 2
        largest = float((self._reach / np.maximum(self._half, 1e-9)).min())
        self._sizes = (min(_SMALLEST * sides.max(), largest / 2), largest) if fit_size else (shape.size, shape.size)

    def grid(self) -> np.ndarray:
        steps = np.array(list(itertools.product(cell_centres((-1, 1), _GRID), repeat=3)))
        sizes = np.unique(np.exp(cell_centres(tuple(np.log(self._sizes)), _SIZES)))
        centre = self._rig.occluder_region.centre
        return np.array([np.append(centre + step * self._room(size), size) for size in sizes for step in steps])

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
            if spread[index] > 0.4 * reach:  # nearly flat: the valley goes on past the scan's ends
                move, spread[index] = self._scan(score, pose, direction, max(2 * reach, 0.25 * self.side), temperature)
            pose = self._clip(pose + move * direction)
        return pose, spread

    def _scan(
        self, score: Score, pose: np.ndarray, direction: np.ndarray, reach: float, temperature: float
    ) -> tuple[float, float]:
        moves, step = np.linspace(-reach, reach, _SCAN, retstep=True)
        line = pose + moves[:, None] * direction
        inside = [abs(self._clip(other) - other).max() < 1e-9 for other in line]
        moves, scores = moves[inside], [score(other) for other in line[inside]]
        dense = np.linspace(moves[0], moves[-1], 20 * _SCAN)
        weights = softmax(-PchipInterpolator(moves, scores)(dense) / temperature if len(moves) > 1 else 0 * dense)
        mean = float(weights @ dense)
        return mean, float(np.sqrt(weights @ (dense - mean) ** 2 + step**2 / 12))

    def _clip(self, pose: np.ndarray) -> np.ndarray:
        size, centre = np.clip(pose[3], *self._sizes), self._rig.occluder_region.centre
        return np.append(np.clip(pose[:3], centre - self._room(size), centre + self._room(size)), size)

    def _room(self, size: float) -> np.ndarray:
        return np.maximum(self._reach - self._half * size, _SLACK * self._reach)


def _spread_out(poses: np.ndarray) -> list[np.ndarray]:
    """The first few poses that are not neighbours of an earlier one."""
    apart, chosen = np.ptp(poses, axis=0) * 1.5 / (_GRID - 1), [poses[0]]
    for pose in poses:
        if len(chosen) < _STARTS and all((abs(pose - other) > apart).any() for other in chosen):
            chosen.append(pose)
    return chosen
