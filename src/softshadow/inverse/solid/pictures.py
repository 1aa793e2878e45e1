"""The emitters as unknowns, (photos, 3, rows, columns): their prior, and moving them within their frame."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from softshadow.inverse.measurement import resized
from softshadow.inverse.priors import differences
from softshadow.inverse.solid.tuning import SolidTuning

_TUNED_PIXELS = 20**2  # the weights of single pixels hold for so many
_FINE = 96, 96  # pixels on which pictures are moved
_CROSSTALK_RIDGE = 0.08  # of a known picture's energy
_SPILL = 0.005  # of a picture's light, that may lie beyond each side of its frame


class PicturePrior:
    """Few edges, shared by the channels; black where it is nearly black; no negative light; and near the guess.

    Each penalty is replaced by a Gaussian at the present pictures (iteratively reweighted least squares). The weights
    use the posterior's variances too, so that they do not lock in an early mistake. `lit` is 1 for a picture that
    fills its frame. Where that is over a half, channels are a brightness and two colours, which may be negative.
    """

    def __init__(
        self,
        start: Tensor,
        guess: Tensor,
        unit: Tensor,
        lit: Tensor,
        known: Sequence[Tensor | None],
        tuning: SolidTuning,
    ) -> None:
        self.pictures, self._guess, self._unit, self._tuning = start, guess, unit[..., None, None], tuning
        self._lit, self._pinned = lit[:, None, None, None], (start <= 0).float()
        self._variances = start.new_full((3, *start.shape), 0.2**2)  # of pixels, steps down and steps across, in units
        self._known = {index: self._near(picture) for index, picture in enumerate(known) if picture is not None}

    def gaussian(self, weight: float, relief: float) -> tuple[Tensor, Tensor]:
        """P (channels, pixels, pixels) and b (channels, pixels), for a cost of ½ fᵀ P f − bᵀ f in each channel f.

        `weight` scales the penalties, a lit picture's less. `relief` cancels a share of their pull to dimness.
        """
        tuning, lit, pictures = self._tuning, self._lit, self.pictures / self._unit
        columns, pixels = pictures.shape[-1], math.prod(pictures.shape[-2:])
        variances, share = tuning.variance_share * self._variances, _TUNED_PIXELS / pixels
        steps = differences(pictures.movedim((2, 3), (0, 1))).movedim((1, 2), (3, 4))
        strength = (weight * tuning.edges * (1 - lit) + weight**tuning.lit_power * tuning.lit_edges * lit) / math.sqrt(
            pixels
        )
        edges = strength * ((steps**2 + variances[1:]).mean(2, keepdim=True) + 0.02**2).rsqrt()
        edges[0, ..., -1, :] = edges[1, ..., -1] = 0
        # Beyond the frame all is black. Without this edge, a picture would cling to the frame.
        border = functional.pad(torch.zeros_like(pictures[..., 1:-1, 1:-1]), (1, 1, 1, 1), value=1)
        border = border * (1 - lit) * strength * (pictures.square().mean(1, keepdim=True) + 0.05**2).rsqrt()
        black = weight * tuning.blackness * (1 - lit) / (pictures.relu() ** 2 + variances[0] + 0.01**2)
        own = border + share * (tuning.guess_weight + (lit <= 0.5) * (black + tuning.positivity * self._pinned))

        def flat(images: Tensor) -> Tensor:
            return (images / self._unit**2).reshape(-1, pixels)

        down, across = map(flat, edges)
        precision = torch.diag_embed(flat(own) + down + across + down.roll(columns, 1) + across.roll(1, 1))
        for offset, weights in (columns, down), (1, across):
            precision.diagonal(offset, 1, 2).sub_(weights[:, :-offset])
            precision.diagonal(-offset, 1, 2).sub_(weights[:, :-offset])
        pull, present = flat(share * tuning.guess_weight * self._guess), self.pictures.reshape(-1, pixels)
        # The prior favours a dim picture, for which a background and a larger occluder would make up.
        shrinkage = (present * ((present[:, None] @ precision)[:, 0] - pull)).sum(1, keepdim=True)
        light = present.sum(1, keepdim=True).maximum(0.02 * pixels * self._unit.reshape(-1, 1))
        pull += relief * (lit <= 0.5).repeat_interleave(3)[:, None] * shrinkage / light
        for index, near in self._known.items():
            precision[3 * index : 3 * index + 3], pull[3 * index : 3 * index + 3] = near / self._unit[index] ** 2, 0
        return precision, pull

    def update(self, pictures: Tensor, covariance: Tensor | None = None) -> None:
        """Take the posterior's mean (channels, pixels) and covariance (channels, pixels, pixels)."""
        self.pictures = pictures.reshape(self.pictures.shape)
        self._pinned = torch.maximum(0.7 * self._pinned, (self.pictures < 0).float())
        if covariance is not None:
            own = covariance.diagonal(0, 1, 2)
            steps = [
                own + own.roll(-offset, 1) - 2 * functional.pad(covariance.diagonal(offset, 1, 2), (0, offset))
                for offset in (self.pictures.shape[-1], 1)
            ]
            self._variances = torch.stack([own, *steps]).relu().view_as(self._variances) / self._unit**2

    def _near(self, picture: Tensor) -> Tensor:
        """The precision of a channel that is nearly some mix of a known picture's channels and the screen's black."""
        terms = functional.pad((picture / picture.square().mean().sqrt()).flatten(0, 1), (0, 1), value=0.1)
        variance, identity = self._tuning.known_error**2 * len(terms) / _TUNED_PIXELS, torch.eye(len(terms)).to(terms)
        inner = terms.T @ terms + (variance + 1e-5 * len(terms)) * identity[:4, :4]
        return (identity - terms @ torch.linalg.solve(inner, terms.T)) / variance


def as_seen(shown: Tensor, fitted: Tensor) -> Tensor:
    """A known picture (3, rows, columns) with the crosstalk of its fit, where its colours differ enough to tell it."""
    known, found = shown.flatten(1), fitted.flatten(1)
    gains = (known * found).sum(1, keepdim=True) / known.square().sum(1, keepdim=True).clamp(min=1e-12)
    gram = known @ known.T + _CROSSTALK_RIDGE * known.square().sum() * torch.eye(3).to(known)
    return (gains * known + (found - gains * known) @ known.T @ gram.inverse() @ known).relu().view_as(fitted)


def lit_share(pictures: Tensor) -> Tensor:
    """For each picture: 0 if it is a figure on black, 1 if it fills its frame, and between if that is not clear."""
    grey = pictures.mean(1).flatten(1)
    black = (grey < 0.12 * grey.quantile(0.95, 1, keepdim=True)).float().mean(1)
    return ((0.4 - black) / 0.2).clamp(0, 1)


def redrawn(pictures: Tensor, pixels: tuple[int, int], slide: np.ndarray | None = None, black: bool = False) -> Tensor:
    """Pictures at other pixels, after a slide: shifts in z and x as shares of the frame, and a zoom's logarithm.

    What comes in from beyond the frame is `black`, or else the edge repeated.
    """
    if slide is None and pictures.shape[-2:] == pixels:
        return pictures.relu()
    down, across, zoom = np.zeros(3) if slide is None else slide
    affine = pictures.new_tensor([[1, 0, 2 * across], [0, 1, 2 * down]]) * math.exp(-zoom)
    places = functional.affine_grid(affine.expand(len(pictures), 2, 3), [len(pictures), 3, *_FINE], align_corners=False)
    fine = functional.grid_sample(pictures, places, "bicubic", "zeros" if black else "border", align_corners=False)
    return resized(fine.relu().movedim(1, -1), pixels).movedim(-1, 1)


def into_frame(pictures: Tensor, window: float) -> np.ndarray:
    """The least slide that brings the light of pictures on a wider `window` into the frame, as shares of the window."""
    light = pictures.mean(1)
    grey = (
        (light / light.flatten(1).quantile(0.97, 1).clamp(min=1e-9)[:, None, None] - 0.15).relu().sum(0).cpu().numpy()
    )
    sums = (np.cumsum(np.pad(profile + 1e-9, (1, 0))) for profile in (grey.sum(1), grey.sum(0)))
    ends = np.array([np.interp([1 - _SPILL, _SPILL], run / run[-1], np.linspace(0.5, -0.5, len(run))) for run in sums])
    zoom = min(1, 1 / window / np.diff(ends).max())
    return np.append(np.clip(0, -0.5 / window - zoom * ends[:, 0], 0.5 / window - zoom * ends[:, 1]), np.log(zoom))
