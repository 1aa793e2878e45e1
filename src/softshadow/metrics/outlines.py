"""The score of an outline, as `softshadow.physics.outline.cast_outline` gives it."""

import numpy as np
from torch import Tensor

from softshadow.geometry.overlap import best_overlap
from softshadow.metrics.inputs import as_outlines


def outline_iou(estimate: Tensor | np.ndarray, truth: Tensor | np.ndarray) -> Tensor:
    """Intersection over union of (..., rows, columns) masks, at the best whole-pixel shift. Two empty ones score 1.

    What a shift takes off the wall still counts in the union.
    """
    return best_overlap(*as_outlines(estimate, truth))
