"""The unit frame: the rig's axes, centred on a shape's bounding box, its longest side 1."""

import torch
from torch import Tensor


def centre_and_size(points: Tensor) -> tuple[Tensor, Tensor]:
    """The bounding box's centre (..., 1, 3) and longest side (..., 1, 1) of (..., points, 3)."""
    low, high = points.amin(-2, keepdim=True), points.amax(-2, keepdim=True)
    size = (high - low).amax(-1, keepdim=True)
    return (low + high) / 2, torch.where(size > 0, size, 1.0)


def to_unit_frame(points: Tensor) -> Tensor:
    """Move clouds (..., points, 3) into the unit frame. A single point goes to the origin."""
    centre, size = centre_and_size(points)
    return (points - centre) / size
