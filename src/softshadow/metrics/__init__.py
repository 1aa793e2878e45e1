"""The scores of a reconstruction, as functions and as torchmetrics. The estimate always comes before the truth."""

from softshadow.metrics.alignment import aligned_psnr
from softshadow.metrics.chamfer import chamfer_backend, chamfer_distance
from softshadow.metrics.images import emitter_mse, emitter_psnr, emitter_ssim, match_gain, misfit
from softshadow.metrics.means import (
    AlignedPSNR,
    EmitterMSE,
    EmitterPSNR,
    EmitterSSIM,
    FScore,
    Misfit,
    OutlineIoU,
    PlacedError,
    ShapeChamfer,
)
from softshadow.metrics.outlines import outline_iou
from softshadow.metrics.shapes import f_score, placed_error, shape_chamfer

__all__ = [
    "AlignedPSNR",
    "EmitterMSE",
    "EmitterPSNR",
    "EmitterSSIM",
    "FScore",
    "Misfit",
    "OutlineIoU",
    "PlacedError",
    "ShapeChamfer",
    "aligned_psnr",
    "chamfer_backend",
    "chamfer_distance",
    "emitter_mse",
    "emitter_psnr",
    "emitter_ssim",
    "f_score",
    "match_gain",
    "misfit",
    "outline_iou",
    "placed_error",
    "shape_chamfer",
]
