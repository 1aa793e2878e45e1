"""Scores of an occluder. Each takes surface points (..., n, 3) and (..., m, 3), and gives (...).

Published figures use 2,048 points a shape; the scores depend on that number.
"""

import numpy as np
import torch
from torch import Tensor

from softshadow.geometry.unit_frame import to_unit_frame
from softshadow.metrics.chamfer import chamfer_distance, squared_distances
from softshadow.metrics.inputs import as_clouds

F_SCORE_RADIUS = 0.05


def shape_chamfer(estimate: Tensor | np.ndarray, truth: Tensor | np.ndarray) -> Tensor:
    """The Chamfer distance, with each shape in its own unit frame. No rotation is fitted."""
    return chamfer_distance(*map(to_unit_frame, as_clouds(estimate, truth)))


def f_score(estimate: Tensor | np.ndarray, truth: Tensor | np.ndarray) -> Tensor:
    """The harmonic mean of the shares of points within 0.05 of the other shape, each in its own unit frame."""
    estimate, truth = map(to_unit_frame, as_clouds(estimate, truth))
    precision = (squared_distances(estimate, truth) <= F_SCORE_RADIUS**2).double().mean(-1)
    recall = (squared_distances(truth, estimate) <= F_SCORE_RADIUS**2).double().mean(-1)
    return torch.where(precision > 0, 2 * precision * recall / (precision + recall), 0.0)


def placed_error(estimate: Tensor | np.ndarray, truth: Tensor | np.ndarray) -> Tensor:
    """The mean distance to the nearest point, the two directions averaged: millimetres, from points in metres."""
    estimate, truth = as_clouds(estimate, truth)
    there = squared_distances(estimate, truth).sqrt().mean(-1)
    back = squared_distances(truth, estimate).sqrt().mean(-1)
    return 1000 * (there + back) / 2
