"""The scores of a reconstruction, as functions and as torchmetrics. The estimate always comes before the truth."""

from softshadow.metrics.chamfer import chamfer_backend, chamfer_distance
from softshadow.metrics.images import emitter_mse, emitter_psnr, emitter_ssim, match_gain, misfit
from softshadow.metrics.means import EmitterMSE, EmitterPSNR, EmitterSSIM, FScore, Misfit, PlacedError, ShapeChamfer
from softshadow.metrics.shapes import f_score, placed_error, shape_chamfer

__all__ = [
    "EmitterMSE",
    "EmitterPSNR",
    "EmitterSSIM",
    "FScore",
    "Misfit",
    "PlacedError",
    "ShapeChamfer",
    "chamfer_backend",
    "chamfer_distance",
    "emitter_mse",
    "emitter_psnr",
    "emitter_ssim",
    "f_score",
    "match_gain",
    "misfit",
    "placed_error",
    "shape_chamfer",
]
