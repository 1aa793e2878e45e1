"""The place, and perhaps the size, of an occluder whose shape is known: the paper's stage 2.

A pose is x, y and z of the shape's centre and its longest side, in metres. It is scored by the paper's projection
objective: how much of the photo no emitter could explain with the shape there (`Equations.surprise`).

Sliding the occluder one way and the emitter's picture the other leaves the shadow almost as it was, so the score has a
flat, bumpy valley, which ends where the picture would leave the emitter. Its lowest bump means little, and the search
takes its middle. Only the light around the shadow says more, and only if no background slopes across it.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.interpolate import PchipInterpolator
from scipy.optimize import minimize
from scipy.special import softmax
from torch import Tensor
from tqdm import tqdm

from softshadow.inverse.coarse import coarsened, simplified
from softshadow.inverse.emitter import unmixed
from softshadow.inverse.linear import LinearModel
from softshadow.inverse.spectrum import smooth_basis
from softshadow.inverse.variation import solve_variation
from softshadow.io.meshes import Mesh
from softshadow.optics.transport import Transport
from softshadow.rig import Rig, cell_centres

Score = Callable[[np.ndarray], float]
AXES = ("x", "y", "z", "size")
_SLACK = 0.1  # the search runs this share of the region past its faces, so that an occluder outside it can show
_SMALLEST = 0.12  # of the region's longest side
_GRID, _SIZES, _STARTS, _SCAN = 5, 5, 5, 9
_ROUNDS = 3
_LEVELS = (24, 8, 2), (28, 12, 2), (44, 24, 3)  # pixels along the wall and the emitter, and sources along a pixel
_LEAST_ERROR = 1e-3


@dataclass(frozen=True)
class Placement:
    """The occluder in the rig's frame, and a standard deviation in metres for each of `AXES` that was searched."""

    occluder: Mesh
    uncertainty: dict[str, float]


def locate(rig: Rig, photo: Tensor, shape: Mesh, fit_size: bool = False, progress: bool = False) -> Placement:
    """Move `shape`, and with `fit_size` scale it, to where it best explains the photo. It is never turned."""
    photo, space = unmixed(photo, rig), _Poses(rig, shape, fit_size)
    with tqdm(desc="locating", unit=" poses", disable=not progress, leave=False) as bar:
        coarse, medium, fine = (_Judge(rig, photo, shape, *level, bar) for level in _LEVELS)
        grid = space.grid()
        coarse.learn(grid[:: len(grid) // 4], error=0.1)
        starts = _spread_out(grid[np.argsort([coarse.projection(pose) for pose in grid])])
        medium.learn(starts, error=0.03)
        found = [space.descend(medium.projection, start, space.directions(start), 0.1, 45) for start in starts]
        fine.learn(found)
        pose = min(found, key=fine.left_over)

        reach = np.full(space.free, 0.25 * space.side)
        for _ in range(_ROUNDS):
            fine.learn(space.around(pose, reach / 4))
            pose, spread = space.average(fine.left_over, pose, reach, fine.temperature)
            reach = np.clip(4 * spread, reach / 2.5, reach)

        unlit = space.descend(fine.projection_without_slope, pose, space.directions(pose)[-2:], 0.03, 30)
        if fine.projection_without_slope(unlit) < fine.projection(pose):
            pose, spread = space.average(fine.projection_without_slope, unlit, reach / 1.5, fine.temperature)
    deviations = np.linalg.norm(spread[:, None] * space.directions(pose), axis=0)
    return Placement(shape.placed(pose[:3], pose[3]), dict(zip(AXES[: space.free], deviations.tolist(), strict=False)))


class _Judge:
    """Scores poses at one resolution, lower for better. A score is −2 log of a probability, up to a constant."""

    def __init__(
        self, rig: Rig, photo: Tensor, shape: Mesh, wall_side: int, emitter_side: int, samples: int, bar: tqdm
    ) -> None:
        self._rig, self._photo = coarsened(rig, photo, wall_side, min(2 * emitter_side, 32))
        self._pixels = coarsened(rig, photo, wall_side, emitter_side)[0].emitter.pixels
        self._shape, self._samples, self._bar = simplified(shape, 6 * emitter_side), samples, bar

    def learn(self, poses: Sequence[np.ndarray] | np.ndarray, error: float = _LEAST_ERROR) -> None:
        """Learn what errors to expect from fits at several poses. Those of one alone would favour that pose."""
        logs = []
        for pose in poses:
            model = self._model(pose)
            # The detail is not learned: a wrong pose would ask for a wild emitter, and then keep the search with it.
            self._levels = model.first_levels(detail=1.0)
            rough = model.equations(model.variances(max(error, 0.02))).solve(self._levels)
            logs.append(model.variances(error, model.images(rough)[1]).log())
        self._variances = torch.stack(logs).mean(dim=0).exp()
        # Noise alone would make a score of 2 worth a factor e in probability. The model's errors are not independent,
        # so a score counts for less, the more of the photo they cover. The constant comes from simulated scenes.
        self.temperature = 2 + 300 * float((self._variances > 2 * model.variances(0)).double().mean())

    def projection(self, pose: np.ndarray) -> float:
        """The paper's objective."""
        return self._model(pose).equations(self._variances).surprise(self._levels)

    def projection_without_slope(self, pose: np.ndarray) -> float:
        """The same if the background is a constant."""
        model = self._model(pose)
        flat = replace(self._levels, background=self._levels.background.where(model.degrees == 0, 1e-8))
        return model.equations(self._variances).surprise(flat)

    def left_over(self, pose: np.ndarray) -> float:
        """The same onto non-negative emitters, which cannot make up for a wrong pose with negative light."""
        model = self._model(pose)
        unknowns = solve_variation(model.equations(self._variances), self._levels, weight=2, steps=40)
        return 3 * float(model.variances(_LEAST_ERROR, model.images(unknowns)[1]).log().sum())

    def _model(self, pose: np.ndarray) -> LinearModel:
        self._bar.update()
        matrix = Transport(self._rig, self._shape.placed(pose[:3], pose[3]), self._samples).matrix
        return LinearModel(smooth_basis(matrix, self._rig.emitter.pixels, self._pixels), self._photo, self._pixels)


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

    def around(self, pose: np.ndarray, reach: np.ndarray) -> list[np.ndarray]:
        """A pose to either side along each direction."""
        return [self._clip(pose + sign * move) for move in reach[:, None] * self.directions(pose) for sign in (-1, 1)]

    def descend(self, score: Score, pose: np.ndarray, directions: np.ndarray, step: float, budget: int) -> np.ndarray:
        """The lowest pose that Nelder and Mead's method finds. `step` is a share of the region's side."""
        basis, count = directions * step * self.side, len(directions)
        simplex = np.vstack([np.zeros(count), np.eye(count)])
        options = {"initial_simplex": simplex, "maxfev": budget * count // 3, "xatol": 0.05, "fatol": np.inf}
        found = minimize(
            lambda move: score(self._clip(pose + move @ basis)), simplex[0], method="Nelder-Mead", options=options
        )
        return self._clip(pose + found.x @ basis)

    def average(
        self, score: Score, pose: np.ndarray, reach: np.ndarray, temperature: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Along each direction in turn, move to the mean of the poses weighted by their probability.

        Returns the new pose, and the standard deviation along each direction.
        """
        spread = np.empty(self.free)
        for index, direction in enumerate(self.directions(pose)):
            moves = np.linspace(-reach[index], reach[index], _SCAN)
            line = pose + moves[:, None] * direction
            inside = [abs(self._clip(other) - other).max() < 1e-9 for other in line]
            moves, scores = moves[inside], [score(other) for other in line[inside]]
            dense = np.linspace(moves[0], moves[-1], 20 * _SCAN)
            curve = PchipInterpolator(moves, scores)(dense) if len(moves) > 1 else 0 * dense
            weights = softmax(-curve / temperature)
            mean = weights @ dense
            pose = self._clip(pose + mean * direction)
            spread[index] = np.sqrt(weights @ (dense - mean) ** 2 + (2 * reach[index] / (_SCAN - 1)) ** 2 / 12)
        return pose, spread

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
