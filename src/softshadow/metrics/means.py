"""The scores as torchmetrics: each is the mean over all the cases seen, on every rank."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torchmetrics import Metric

from softshadow.metrics.alignment import aligned_psnr
from softshadow.metrics.chamfer import chamfer_backend
from softshadow.metrics.images import emitter_mse, emitter_psnr, emitter_ssim, misfit
from softshadow.metrics.inputs import as_float64
from softshadow.metrics.outlines import outline_iou
from softshadow.metrics.shapes import f_score, placed_error, shape_chamfer


def _two_part_sum(parts: Tensor, more: float = 0.0) -> Tensor:
    """The sum of all these, and its rounding error. Added in float32, the ranks' totals would lose the error."""
    exact = as_float64(parts).sum() + more
    return torch.stack([exact.float(), (exact - exact.float()).float()]).to(parts)


class _MeanScore(Metric):
    full_state_update = False
    is_differentiable = False
    score: Callable[[Tensor, Tensor], Tensor]
    total: Tensor
    cases: Tensor

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # A sum and its rounding error: the precision of float64, on devices that lack it.
        self.add_state("total", torch.zeros(2, dtype=torch.float32), dist_reduce_fx=_two_part_sum)
        self.add_state("cases", torch.zeros((), dtype=torch.int64), dist_reduce_fx="sum")

    def update(self, estimate: Tensor, truth: Tensor) -> None:
        """Add one case, or a batch of them."""
        scores = self.score(estimate, truth)
        self.total = _two_part_sum(self.total, scores.sum().item())
        self.cases += scores.numel()

    def compute(self) -> Tensor:
        total = self.total if self.total.is_mps else self.total.double()
        return total.sum() / self.cases


class ShapeChamfer(_MeanScore):
    """The mean of `shape_chamfer`."""

    higher_is_better = False
    score = staticmethod(shape_chamfer)

    @property
    def backend(self) -> str:
        return chamfer_backend()


class FScore(_MeanScore):
    """The mean of `f_score`."""

    higher_is_better = True
    score = staticmethod(f_score)


class PlacedError(_MeanScore):
    """The mean of `placed_error`."""

    higher_is_better = False
    score = staticmethod(placed_error)


class OutlineIoU(_MeanScore):
    """The mean of `outline_iou`."""

    higher_is_better = True
    score = staticmethod(outline_iou)


class EmitterMSE(_MeanScore):
    """The mean of `emitter_mse`."""

    higher_is_better = False
    score = staticmethod(emitter_mse)


class EmitterPSNR(_MeanScore):
    """The mean of `emitter_psnr`."""

    higher_is_better = True
    score = staticmethod(emitter_psnr)


class AlignedPSNR(_MeanScore):
    """The mean of `aligned_psnr`."""

    higher_is_better = True
    score = staticmethod(aligned_psnr)


class EmitterSSIM(_MeanScore):
    """The mean of `emitter_ssim`."""

    higher_is_better = True
    score = staticmethod(emitter_ssim)


class Misfit(_MeanScore):
    """The mean of `misfit`."""

    higher_is_better = False
    score = staticmethod(misfit)
