"""What the lifting network trains on: imitations of a fit and of SSD's cloud, and variations of recorded ones."""

import math
from functools import partial

import torch
from torch import Tensor
from torch.nn import functional

from softshadow.geometry.unit_frame import centre_and_size
from softshadow.models.lifting import (
    CLOUD_POINTS,
    MIRRORED,
    OUTLINE_SIDE,
    VIEW_LIMITS,
    Views,
)
from softshadow.training.batches import Batch


def _uniform(like: Tensor, low: float, high: float, *shape: int) -> Tensor:
    return like.new_empty(len(like), *shape).uniform_(low, high)


def imitated(batch: Batch) -> Batch:
    """Turn and stretch each shape, and spoil its outlines and its cloud as a fit and SSD do."""
    uniform = partial(_uniform, batch["points"])
    views = Views(*map(uniform, (*VIEW_LIMITS[0], 0, 0), (*VIEW_LIMITS[1], 1, 0)))
    centre, size = centre_and_size(batch["points"])
    places = (torch.cat([batch["points"], batch["sdf"][..., :3]], 1) - centre) / size
    places = _turned(places, uniform(0, math.tau, 1))
    places = places * torch.cat([uniform(-1, 1, 1, 1).sign(), uniform(1, 1, 1, 1), uniform(-0.3, 0.3, 1, 1).exp()], -1)
    distances = batch["sdf"][..., 3] / size[:, 0]

    # The points inside fill the gaps between those of the surface. Those outside become copies of the first.
    is_inside = functional.pad(distances < 0, (CLOUD_POINTS, 0), value=True)
    seen = _smeared(places.where(is_inside[..., None], places[:, :1]), views)
    centre, size = centre_and_size(seen)
    centre, size = centre + uniform(-0.03, 0.12, 1, 1) * views.along(centre), size * uniform(0.95, 1.15, 1, 1)
    places, seen = (places - centre) / size, (seen - centre) / size
    return {
        "points": places[:, :CLOUD_POINTS],
        "queries": places[:, CLOUD_POINTS:],
        "distances": distances,
        "outlines": _ragged(views.outlines(seen, gap=2), views.roughness),
        "views": torch.stack(views, 1),
        "cloud": _blurred(places[:, :CLOUD_POINTS], views),
    }


def stretched(shapes: Batch) -> Batch:
    """Recorded fits, mirrored and stretched along each axis. Shadows follow such a map exactly."""
    uniform = partial(_uniform, shapes["views"])
    x, y, z = uniform(-0.15, 0.1, 3).exp().T
    side, ones = uniform(-1, 1).sign(), torch.ones_like(x)
    mirrored = shapes["outlines"][:, MIRRORED]
    outlines = shapes["outlines"].where(side[:, None, None, None] > 0, mirrored)
    affine = functional.pad(torch.diag_embed(1 / torch.stack([side * x, z], 1)), (0, 1))
    places = functional.affine_grid(affine, list(outlines.shape), align_corners=False)
    return shapes | {
        "outlines": functional.grid_sample(outlines, places, align_corners=False),
        "views": shapes["views"] * torch.stack([1 / y, z / y, x / y, z / y, ones, ones], 1),
        **{name: shapes[name] * torch.stack([side * x, y, z], 1)[:, None] for name in ("points", "queries", "cloud")},
    }


def _turned(points: Tensor, yaw: Tensor) -> Tensor:
    flat = torch.view_as_complex(points[..., :2].contiguous()) * torch.polar(torch.ones_like(yaw), yaw)
    return torch.cat([torch.view_as_real(flat), points[..., 2:]], -1)


def _blurred(points: Tensor, views: Views) -> Tensor:
    """A cloud that has a shape's bulk and roughly its turn, and little of its detail."""
    normal, vague = partial(torch.randn, len(points), device=points.device), _uniform(points, 0.6, 1.6, 1, 1)
    points = _turned(points, 0.2 * vague[:, 0] * normal(1))
    points = points * (0.93 + 0.08 * vague * normal(1, 3)) + 0.025 * vague * normal(1, 3)
    bends = functional.grid_sample(_noise(points, 3, 4), points[:, None, :, ::2], align_corners=False)[:, :, 0].mT
    points = points + 0.045 * vague * (bends + torch.randn_like(points))
    depths = 0.05 * normal(1, 1) + 0.2 * normal(1, 1) * points[..., 1:2] + 0.05 * torch.randn_like(points[..., :1])
    return points + vague * depths * views.along(points)


def _smeared(points: Tensor, views: Views) -> Tensor:
    """Move points along the middle source's rays, as a fit does: a shadow says far less of depth than of outline."""
    roughness = views.roughness[:, None]
    shadows = views.project(points)[:, :1]
    bend, spread = functional.grid_sample(_noise(points, 2, 6), shadows, align_corners=False)[:, :, 0].unbind(1)
    stretch = 0.2 * torch.randn_like(roughness) * (points[..., 1] - points[..., 1].mean(1, keepdim=True))
    moves = roughness * (stretch + 0.1 * bend + 0.2 * spread.abs() * (2 * torch.rand_like(spread) - 1))
    return points + moves[..., None] * views.along(points)


def _ragged(outlines: Tensor, roughness: Tensor) -> Tensor:
    """Blur outlines and cut them at an uneven level, which rounds corners, loses thin parts and adds lumps."""
    roughness, pixels = roughness[:, None, None, None], torch.arange(OUTLINE_SIDE).to(outlines)
    blur = (-((pixels[:, None] - pixels) ** 2) / (2 * (0.5 + 3 * roughness * torch.rand_like(roughness)) ** 2)).softmax(
        -1
    )
    shared, own = _noise(outlines, 1, 14), _noise(outlines, outlines.shape[1], 14)
    level = 0.5 + roughness * (0.22 * shared + 0.15 * own + 0.08 * torch.randn_like(roughness))
    return ((blur @ outlines @ blur.mT - level.clamp(0.15, 0.9)) * 14).sigmoid()


def _noise(like: Tensor, channels: int, knots: int) -> Tensor:
    """Smooth random images of about unit spread, one set for each of a batch."""
    values = torch.randn(len(like), channels, knots, knots, device=like.device)
    return functional.interpolate(values, OUTLINE_SIDE, mode="bicubic")
