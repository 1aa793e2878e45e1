"""The Chamfer distance: PyTorch3D's where that library imports, and otherwise our twin of it."""

from collections.abc import Callable
from functools import cache
from typing import Literal

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from softshadow.metrics.inputs import as_clouds


def squared_distances(points: Tensor, cloud: Tensor) -> Tensor:
    """From each of (..., n, 3) to its nearest in (..., m, 3), as (..., n). Memory grows as n + m, not n · m."""
    queries, targets = (each.detach().reshape(-1, *each.shape[-2:]).cpu().numpy() for each in (points, cloud))
    nearest = np.stack([KDTree(target).query(query)[1] for query, target in zip(queries, targets, strict=True)])
    index = torch.from_numpy(nearest).to(points.device).reshape(*points.shape[:-1], 1)
    return (points - cloud.take_along_dim(index, -2)).square().sum(-1)


def twin_chamfer(first: Tensor, second: Tensor) -> Tensor:
    """What PyTorch3D computes by default, for each pair of (..., n, 3) and (..., m, 3)."""
    return squared_distances(first, second).mean(-1) + squared_distances(second, first).mean(-1)


@cache
def _pytorch3d_chamfer() -> Callable[..., tuple[Tensor, None]] | None:
    try:
        from pytorch3d.loss import chamfer_distance
    except (ImportError, OSError):  # absent, or built against another torch
        return None
    return chamfer_distance


def chamfer_backend() -> Literal["pytorch3d", "softshadow"]:
    """Whose Chamfer distance is in use."""
    return "pytorch3d" if _pytorch3d_chamfer() else "softshadow"


def chamfer_distance(first: Tensor | np.ndarray, second: Tensor | np.ndarray) -> Tensor:
    """The mean squared distance to the nearest point, the two directions added, of clouds as they stand.

    (..., n, 3) and (..., m, 3) give (...).
    """
    first, second = as_clouds(first, second)
    library = _pytorch3d_chamfer()
    if library is None:
        return twin_chamfer(first, second)
    batches = (cloud.reshape(-1, *cloud.shape[-2:]).float() for cloud in (first, second))
    distances, _ = library(*batches, batch_reduction=None)
    return distances.double().reshape(first.shape[:-2])
