"""Training the lifting network. It learns shapes from imitated fits, and the errors of a fit from recorded ones."""

# ruff: noqa: B008  (the settings are frozen, so a default can be shared)

from pathlib import Path

import torch
from torch import Tensor
from torch.nn import functional

from softshadow.geometry.unit_frame import centre_and_size
from softshadow.models.lifting import (
    CLOUD_POINTS,
    CUBE,
    Lifting,
    Views,
    draw_surface,
    read_cube,
)
from softshadow.models.loading import load_lifting
from softshadow.models.settings import LiftingSettings
from softshadow.rig import Rig
from softshadow.training.batches import Batch
from softshadow.training.lifting_inputs import imitated, stretched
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
        shapes = imitated(batch)
        if self.recordings:
            shapes = self.recordings.mixed_into(shapes, stretched, self.training)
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
