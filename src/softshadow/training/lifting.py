"""Training the lifting network. It learns shapes from imitated fits, and the errors of a fit from recorded ones."""

# ruff: noqa: B008  (the settings are frozen, so a default can be shared)

import math
from functools import partial
from pathlib import Path

import torch
from torch import Tensor
from torch.nn import functional

from softshadow.geometry.unit_frame import centre_and_size
from softshadow.models.lifting import (
    CLOUD_POINTS,
    CUBE,
    MIRRORED,
    OUTLINE_SIDE,
    VIEW_LIMITS,
    Lifting,
    Views,
    draw_surface,
    read_cube,
)
from softshadow.models.loading import load_lifting
from softshadow.models.settings import LiftingSettings
from softshadow.rig import Rig
from softshadow.training.batches import Batch
from softshadow.training.module import Losses, Optimiser, TrainingModule
from softshadow.training.recordings import Recordings

_THICKENING = 0.016  # of a shape's size: what is thinner than a cell would otherwise be outside everywhere


class LiftingModule(TrainingModule[Lifting]):
    """The cross-entropy of inside and outside, plus the negative log density of the true surface's points."""

    settings: LiftingSettings
    kind = "lifting"
    arrays = ("points", "sdf")
    loss_parts = ("loss_inside", "loss_surface")

    def __init__(
        self,
        network: LiftingSettings = LiftingSettings(),
        optimiser: Optimiser = Optimiser(),
        surface_weight: float = 0.2,
        recordings: str | Path | None = None,
        recorded_share: float = 0.5,
        start_from: str | Path | None = None,
        compile: bool = False,
    ) -> None:
        """
        Args:
            surface_weight: The weight of the surface's density in the loss.
            recordings: A folder of real fits, from scripts/record_fits.py.
            recorded_share: The share of each batch that they take.
            start_from: A checkpoint whose averaged weights training starts from.
            compile: Train through torch.compile.
        """
        super().__init__(optimiser, compile)
        self.settings, self.surface_weight, self.start_from = network, surface_weight, start_from
        self.recordings = Recordings(recordings, recorded_share) if recordings else None

    def create_network(self, rig: Rig) -> Lifting:
        if self.start_from is None:
            return Lifting(self.settings)
        network = load_lifting(self.start_from).train().requires_grad_()
        self.settings = network.settings
        return network

    def degrade(self, batch: Batch) -> Batch:
        """Add `views`, `outlines` and `cloud`, and the truth in the frame that a fit would give it."""
        shapes = _imitated(batch)
        if self.recordings:
            shapes = self.recordings.mixed_into(shapes, _stretched, self.training)
        # Only the photo can say how far away a shape is. Left to the network, that doubt would blur the shape.
        views, middle = Views(*shapes["views"].T), centre_and_size(shapes["points"])[0]
        centred = {name: views.at_no_depth(shapes[name], middle) for name in ("points", "queries")}
        return batch | shapes | centred | {"views": views}

    def losses(self, network: Lifting, batch: Batch) -> Losses:
        inside, surface = network(batch["outlines"], batch["views"], batch["cloud"]).unbind(1)
        truth = occupancy(batch["points"], batch["queries"], batch["distances"], inside.shape[-1])
        wrong = functional.binary_cross_entropy_with_logits(inside, truth, reduction="none").mean((1, 2, 3))
        wrong = wrong / (batch["outlines"][:, 0].mean((1, 2)) + 0.05)  # or else thin shapes would hardly count
        surprise = surface.flatten(1).logsumexp(1) - read_cube(surface, batch["points"]).mean(1)
        return wrong + self.surface_weight * surprise, {"loss_inside": (wrong, None), "loss_surface": (surprise, None)}

    def reconstruct(self, batch: Batch) -> Tensor:
        return draw_surface(self.average(batch["outlines"], batch["views"], batch["cloud"]), CLOUD_POINTS)


def occupancy(points: Tensor, queries: Tensor, distances: Tensor, side: int) -> Tensor:
    """How far each of the cube's cells (batch, z, y, x) is inside, given surface points and some signed distances.

    Those alone would not serve as labels: most lie near the true surface, where either sign is as likely.
    """

    def corners(places: Tensor) -> tuple[Tensor, Tensor]:
        """The eight cells round each place, as flat indices, and how far they are."""
        cells = (places[:, :, None] / CUBE + 0.5) * side - 0.5
        near = (cells.floor() + torch.cartesian_prod(*[torch.arange(2.0).to(places)] * 3)).clamp(0, side - 1)
        indices = near @ near.new_tensor([1, side, side**2])
        return indices.long().flatten(1), ((near - cells).norm(dim=-1) * CUBE / side).flatten(1)

    nearest = points.new_ones(len(points), side**3).scatter_reduce_(1, *corners(points), "amin")
    indices, gaps = corners(queries)
    signs = -distances.sign().repeat_interleave(8, 1) * (-((gaps * side / CUBE) ** 2)).exp()
    signs = torch.zeros_like(nearest).scatter_add_(1, indices, signs).view(-1, side, side, side)
    votes, axis = signs - 1e-6, torch.arange(side).to(points)
    for reach, weight in (1.2, 0.03), (3.0, 3e-4):  # cells: where no distance is known, those further off decide
        blur = (-(((axis[:, None] - axis) / reach) ** 2) / 2).exp()
        votes = votes + weight * (blur @ (blur @ signs @ blur).flatten(2)).view_as(signs)
    return ((_THICKENING + votes.sign() * nearest.view_as(votes)) / (_THICKENING / 2)).sigmoid()


def _uniform(like: Tensor, low: float, high: float, *shape: int) -> Tensor:
    return like.new_empty(len(like), *shape).uniform_(low, high)


def _imitated(batch: Batch) -> Batch:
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


def _stretched(shapes: Batch) -> Batch:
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
