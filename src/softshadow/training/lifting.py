"""Training the lifting network. It needs shapes alone: their outlines are drawn afresh, as ragged as a fit's."""

# ruff: noqa: B008  (the settings are frozen, so a default can be shared)

import math
from pathlib import Path

import torch
from torch import Tensor
from torch.nn import functional

from softshadow.geometry.unit_frame import centre_and_size
from softshadow.io.shards import CLOUD_POINTS
from softshadow.models.lifting import OUTLINE_SIDE, VIEW_LIMITS, Lifting, Views, draw_surface, read_cube
from softshadow.models.loading import load_lifting
from softshadow.models.settings import LiftingSettings
from softshadow.rig import Rig
from softshadow.training.batches import Batch
from softshadow.training.module import Losses, Optimiser, TrainingModule

_THICKENING = 0.005  # of a shape's size: what is thinner than a cell would otherwise be outside everywhere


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
        start_from: str | Path | None = None,
        compile: bool = False,
    ) -> None:
        """
        Args:
            surface_weight: The weight of the surface's density in the loss.
            start_from: A checkpoint whose averaged weights training starts from.
            compile: Train through torch.compile.
        """
        super().__init__(optimiser, compile)
        self.settings, self.surface_weight, self.start_from = network, surface_weight, start_from

    def create_network(self, rig: Rig) -> Lifting:
        if self.start_from is None:
            return Lifting(self.settings)
        network = load_lifting(self.start_from).train().requires_grad_()
        self.settings = network.settings
        return network

    def degrade(self, batch: Batch) -> Batch:
        """Turn and stretch each shape, and add `views` and `outlines`, in the frame that a fit would give it."""
        count = len(batch["points"])

        def uniform(low: float, high: float, *shape: int) -> Tensor:
            return torch.empty(count, *shape, device=self.device).uniform_(low, high)

        views = Views(*map(uniform, (*VIEW_LIMITS[0], 0), (*VIEW_LIMITS[1], 1)))
        centre, size = centre_and_size(batch["points"])
        places = (torch.cat([batch["points"], batch["sdf"][..., :3]], 1) - centre) / size
        flat = torch.view_as_complex(places[..., :2].contiguous()) * torch.polar(
            uniform(1, 1, 1), uniform(0, math.tau, 1)
        )
        mirror = functional.pad(uniform(-1, 1, 1, 1).sign(), (0, 1), value=1)
        places = torch.cat([torch.view_as_real(flat) * mirror, places[..., 2:] * uniform(-0.3, 0.3, 1, 1).exp()], -1)
        distances = batch["sdf"][..., 3] / size[:, 0]

        # The points inside fill the gaps between those of the surface. Those outside become copies of the first.
        is_inside = functional.pad(distances < 0, (CLOUD_POINTS, 0), value=True)
        seen = _smeared(places.where(is_inside[..., None], places[:, :1]), views)
        centre, size = centre_and_size(seen)
        places, seen = (places - centre) / size, (seen - centre) / size
        return {
            **batch,
            "points": places[:, :CLOUD_POINTS],
            "queries": places[:, CLOUD_POINTS:],
            "inside": (distances < _THICKENING).float(),
            "outlines": _ragged(views.outlines(seen, gap=2), views.roughness),
            "views": views,
        }

    def losses(self, network: Lifting, batch: Batch) -> Losses:
        inside, surface = network(batch["outlines"], batch["views"]).unbind(1)
        guessed = read_cube(inside, batch["queries"])
        wrong = functional.binary_cross_entropy_with_logits(guessed, batch["inside"], reduction="none").mean(1)
        surprise = surface.flatten(1).logsumexp(1) - read_cube(surface, batch["points"]).mean(1)
        return wrong + self.surface_weight * surprise, {"loss_inside": (wrong, None), "loss_surface": (surprise, None)}

    def reconstruct(self, batch: Batch) -> Tensor:
        return draw_surface(self.average(batch["outlines"], batch["views"]), CLOUD_POINTS)


def _smeared(points: Tensor, views: Views) -> Tensor:
    """Move points along the middle source's rays, as a fit does: a shadow says far less of depth than of outline."""
    roughness = views.roughness[:, None]
    shadows = views.project(points)[:, :1]
    bend, spread = functional.grid_sample(_noise(points, 2, 6), shadows, align_corners=False)[:, :, 0].unbind(1)
    stretch = 0.2 * torch.randn_like(roughness) * (points[..., 1] - points[..., 1].mean(1, keepdim=True))
    moves = roughness * (stretch + 0.1 * bend + 0.2 * spread.abs() * (2 * torch.rand_like(spread) - 1))
    rays = torch.stack([torch.zeros_like(roughness), torch.ones_like(roughness), views.elevation[:, None]], -1)
    return points + moves[..., None] * (rays + points * views.nearness[:, None, None])


def _ragged(outlines: Tensor, roughness: Tensor) -> Tensor:
    """Blur outlines and cut them at an uneven level, which rounds corners, loses thin parts and adds lumps."""
    roughness, pixels = roughness[:, None, None, None], torch.arange(OUTLINE_SIDE).to(outlines)
    blur = (-((pixels[:, None] - pixels) ** 2) / (2 * (0.5 + 3 * roughness * torch.rand_like(roughness)) ** 2)).softmax(
        -1
    )
    shared, own = _noise(outlines, 1, 14), _noise(outlines, outlines.shape[1], 14)
    level = 0.5 + roughness * (0.22 * shared + 0.15 * own + 0.08 * torch.randn_like(roughness))
    return (blur @ outlines @ blur.mT > level.clamp(0.04, 0.97)).float()


def _noise(like: Tensor, channels: int, knots: int) -> Tensor:
    """Smooth random images of about unit spread, one set for each of a batch."""
    values = torch.randn(len(like), channels, knots, knots, device=like.device)
    return functional.interpolate(values, OUTLINE_SIDE, mode="bicubic")
