"""The pictures behind one occluder, frame after frame; and which frames best show that occluder."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from scipy.ndimage import binary_dilation, laplace
from torch import Tensor

from softshadow.inverse.emitter import EmitterProblem, EmitterTuning, Prior
from softshadow.inverse.measurement import Measurement
from softshadow.inverse.priors import VariationSolver, smoothness
from softshadow.io.exposures import Photo
from softshadow.io.photos import resize

_CHOICE_SIDE = 32  # pixels: at this size noise hardly counts as a shadow's edge
_LEAST_NEWS = 0.02  # of the first frame's edges: a frame that adds less repeats the others
_PENALTIES = {"penalty": 1.0, "positivity": 3.0}  # of ADMM: with these, 30 steps do what a still's do in 100
_CHUNK = 128  # emitter pixels that are whitened at once


class FilmSolver:
    """`solve_emitter`'s objective, with the likelihood and the prior's weight that one typical frame gives.

    They then hold for every frame, so the operator is factored once, and a frame costs only products with the factors.
    """

    def __init__(
        self,
        typical: Measurement,
        matrix: Tensor,
        prior: Prior = "tv",
        weight: float | None = None,
        steps: int = 30,  # of ADMM
        tuning: EmitterTuning | None = None,
    ) -> None:
        problem = EmitterProblem(typical, matrix, tuning or EmitterTuning())
        problem.settle()
        self._likelihood, self._brightness, self._steps = problem.likelihood, problem.brightness, steps
        self._pixels = typical.rig.emitter.pixels
        self._kept = self._likelihood.weights.flatten() > 0
        columns = matrix.T.unflatten(1, typical.rig.wall.pixels)
        self._rows = torch.cat([self._whitened(chunk) for chunk in columns.split(_CHUNK)]) * self._brightness
        gram = self._rows @ self._rows.T
        self._variation = self._factor = None
        if prior == "tv":
            self._variation = VariationSolver(gram, self._pixels, weight or problem.variation_weight, **_PENALTIES)
        else:
            precision = (weight or 1 / problem.step_variance) * smoothness(self._pixels).to(gram)
            self._factor = torch.linalg.cholesky(gram + precision)

    def __call__(self, photos: Tensor) -> Tensor:
        """Emitters (count, rows, columns, 3) for a `Measurement`'s photos. A batch is faster than its members."""
        whitened = self._whitened(photos.movedim(-1, 1))
        targets = (self._rows @ whitened.flatten(0, 1).T).unflatten(1, whitened.shape[:2])
        if self._variation:
            found = self._variation(targets, self._steps)
        else:
            assert self._factor is not None
            found = torch.cholesky_solve(targets.flatten(1), self._factor).reshape(targets.shape)
        return (found * self._brightness).float().unflatten(0, self._pixels).movedim(2, 0)

    def _whitened(self, images: Tensor) -> Tensor:
        return self._likelihood.whiten(images.double())[..., self._kept]


def telling_frames(photos: Sequence[Photo], most: int) -> list[int]:
    """The frames with the strongest shadow edges that those chosen before lack: a pivoted Gram–Schmidt.

    The edges are not normalised, since a brighter frame has the less noise.
    """
    edges = np.stack([_edges(photo) for photo in photos])
    chosen: list[int] = []
    least = _LEAST_NEWS * math.sqrt(np.square(edges).sum(axis=(1, 2)).max())
    while len(chosen) < most:
        strengths = np.linalg.norm(edges, axis=(1, 2))
        if chosen and strengths.max() <= least:
            break
        chosen.append(int(strengths.argmax()))
        basis = np.linalg.qr(edges[chosen[-1]])[0]
        edges = edges - basis @ (basis.T @ edges)
    return chosen


def _edges(photo: Photo) -> np.ndarray:
    """(pixels, 3): the Laplacian of a small copy, away from what is clipped and from the border."""
    rows, columns = (min(side, _CHOICE_SIDE) for side in photo.clipped.shape)
    clipped = binary_dilation(resize(photo.clipped[..., None].astype(np.float32), (rows, columns))[..., 0] > 0)
    planes = np.moveaxis(resize(photo.light, (rows, columns)), -1, 0).astype(np.float64)
    return np.stack([(laplace(plane) * ~clipped)[1:-1, 1:-1].ravel() for plane in planes], axis=1)
