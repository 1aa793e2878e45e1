"""The photos and the rays at one resolution, and the faults of a camera and a rig that are allowed for there."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from softshadow.geometry.rays import emitter_sides
from softshadow.inverse.likelihood import FINEST_NOISE, Likelihood, background_terms, term_variances
from softshadow.inverse.measurement import Measurement, fewer_pixels, resized
from softshadow.inverse.solid.pictures import redrawn
from softshadow.inverse.solid.tuning import SolidTuning, Stage
from softshadow.inverse.spectrum import cosine_images, cosine_terms, frequencies, local_power
from softshadow.physics.falloff import corner_share, vignetting
from softshadow.physics.operator import Physics
from softshadow.physics.solid import Rays, Solid
from softshadow.rig import Rig

_MOTTLE_KNEE = 13.6  # half cycles across the photo: the deviation of a Gaussian spectrum
_COLOUR_BAND = 3, 12  # half cycles: above a background's, and under the noise's
_FAINTEST_COLOUR = 0.1  # of the mean channel's detail
_USUAL_PENUMBRAS = 2.4  # the area of a wall for which the stages' pixels suffice


@dataclass(frozen=True)
class Scene:
    """What is believed between two stages."""

    solid: Solid
    pictures: Tensor
    """(photos, 3, rows, columns) on the window, each channel at any brightness."""
    guess: Tensor
    """The same, as the network guessed them."""
    cloud: np.ndarray
    """The network's points. They slide with the solid."""
    lit: Tensor
    """(photos,): see `lit_share`."""
    slide_error: np.ndarray
    """The error to expect of the guess, as a slide."""
    slid: np.ndarray
    """The slide from the guess so far."""
    stray: bool
    """Whether stray light and a camera's other smooth faults are allowed for. They hide a slide."""
    mottle: float
    window: float = 1.0
    error_scale: float = 1.0
    """The model's error over that which the stages expect."""
    misfit: float = 0.1
    """The deviation of the residual's low cosine terms."""


class Level:
    """Channels are (photos · 3, ...), in colours for which noise and model error are about equal and independent.

    A model's error is in proportion to a channel's detail. So a photograph's faint colours, once they are parted from
    its brightness and scaled up, tell as much of the occluder as further photos would.
    """

    def __init__(self, measurement: Measurement, stage: Stage, scene: Scene, tuning: SolidTuning) -> None:
        blind = all(picture is None for picture in measurement.emitters)
        dark = bool((scene.lit <= 0.5).all())  # else a frame's edges hold the place, as a known picture does
        may_slide = (
            blind and not scene.stray and stage.slide in ("any", "on black" * dark) and bool(scene.slide_error.all())
        )
        self.window = stage.window if blind and dark and scene.stray else 1.0
        self.stage, self.scene, self.tuning, self.error = (
            stage,
            scene,
            tuning,
            max(stage.model_error * scene.error_scale, tuning.stray_error * scene.stray),
        )
        self.measurement = small = measurement.coarsened(_wall_side(measurement.rig, stage, scene.solid))
        self.rig = rig = _widened(small.rig, stage.emitter_side, self.window)
        self.known = [None if one is None else resized(one, rig.emitter.pixels) for one in small.emitters]
        light = Physics(rig, 1).to(small.photos.device).matrix().T.reshape(*rig.emitter.pixels, *rig.wall.pixels)
        self.brightness = float(light.sum((0, 1)).square().mean().rsqrt())
        """Of a picture of ones, in the measurement's units."""
        self.light = (light * self.brightness).contiguous()

        noise = small.noise.clamp(min=FINEST_NOISE)[:, None] ** 2
        spread = math.hypot(self.error, float(noise.mean().sqrt()), 2 * scene.mottle * scene.stray)
        expected = 1.3 * max(stage.model_error, tuning.fading_error)
        self.prior_weight = stage.prior * min(1.0, expected / spread) ** tuning.prior_fading
        """Less in photos that are poorer than the stage expects, where the pictures' prior would bend the solid."""
        axes, self.detail = _colours(small, scene.lit > 0.5)
        self.scales = ((self.error**2 / 3 + noise.mean()) / (self.error**2 / 3 * self.detail**2 + noise)).sqrt()
        self.mix = axes * self.scales[..., None]
        self.photos = mixed(self.mix, small.photos.movedim(-1, 1)).flatten(0, 1).contiguous()
        variances = term_variances(noise.mean().sqrt(), rig.wall.pixels, self.error)
        # A straight edge puts much of the shadow, and so much of the model's error, in a few terms.
        variances = (
            variances + (tuning.relative_error**2 * local_power(self.photos)).clamp(max=2 * self.error**2).float()
        )
        self.likelihood = Likelihood(variances, small.mask, tuning.background * scene.stray)
        self.frequencies = frequencies(rig.wall.pixels).to(light)
        spectrum = (-((self.frequencies / _MOTTLE_KNEE) ** 2) / 2).exp() * (self.frequencies > 0)
        self._mottle = scene.mottle * spectrum / spectrum.square().mean().sqrt()

        self.slide_deviations = tuning.slide_freedom * scene.slide_error * may_slide
        if dark:  # a dim glow round a picture would pass for a zoom
            self.slide_deviations[2] *= tuning.zoom_share
        self._factors = self._dimming() if scene.stray else self._sliding() if may_slide else []
        corner = corner_share(rig.wall.pixels)
        shadings = [tuning.vignetting * torch.tensor(corner - corner.mean())]
        shadings += [*tuning.shading * background_terms(rig.wall.pixels, 2)[0][1:]]
        self._shadings = [self.photos * shading.to(light) for shading in shadings] if scene.stray else []

    def matrix(self, rays: Rays) -> Tensor:
        """The transport, (emitter pixels, wall pixels)."""
        return (self.light * rays.passed).flatten(2).flatten(0, 1)

    def levelled(self, pictures: Tensor, matrix: Tensor) -> Tensor:
        """A scene's pictures at this level's pixels, each channel as bright as the photos say."""
        zoom = None if self.window == self.scene.window else np.array([0, 0, math.log(self.scene.window / self.window)])
        pictures = redrawn(pictures, self.rig.emitter.pixels, zoom, black=True)
        fits = self.measurement.masked((pictures.flatten(2) @ matrix).mT.unflatten(1, self.rig.wall.pixels))
        gains = (fits * self.measurement.photos).sum((1, 2)) / fits.square().sum((1, 2)).clamp(min=1e-12)
        return pictures * gains.relu()[..., None, None]

    def whiten(self, images: Tensor) -> Tensor:
        """Of flat images, (..., wall pixels)."""
        return self.likelihood.whiten(images.unflatten(-1, self.rig.wall.pixels))

    def mottled(self, unknowns: Tensor) -> Tensor:
        """The light (channels, wall pixels) that a grey mottle of unit Gaussian cosine terms adds to all the photos."""
        return (self.photos * cosine_images(unknowns.view_as(self._mottle) * self._mottle)).flatten(1)

    def mottled_adjoint(self, images: Tensor) -> Tensor:
        return (cosine_terms((images * self.photos).sum(0)) * self._mottle).flatten()

    def nuisance(self, pictures: Tensor, matrix: Tensor) -> Tensor:
        """Whitened images (channels, terms, wall pixels) with unit Gaussian amounts, which all channels share.

        In a dark room they are the three of a slide, if the pictures may slide.
        """
        images = [pictures @ (matrix * factor) for factor in self._factors] + [one.flatten(1) for one in self._shadings]
        return self.whiten(torch.stack(images, 1)) if images else matrix.new_zeros(len(pictures), 0, matrix.shape[1])

    def _sliding(self) -> list[Tensor]:
        """How the logarithm of each ray's light changes with a slide: all that a photo can tell of one."""
        light = (self.light / self.light.new_tensor(vignetting(self.rig))).clamp(min=1e-30).log().flatten(2)
        z, x = (0.5 - (torch.arange(count).to(light) + 0.5) / count for count in light.shape[:2])
        up, right = torch.gradient(light, spacing=(z, x), dim=(0, 1))
        slopes = up, right, up * z[:, None, None] + right * x[:, None]
        return [
            (slope - slope.mean(2, keepdim=True)).flatten(0, 1) * deviation
            for slope, deviation in zip(slopes, self.slide_deviations, strict=True)
        ]

    def _dimming(self) -> list[Tensor]:
        """The same for each view exponent."""
        rig, exponents, factors = self.rig, self.rig.emitter.view_exponents, []
        along = zip(rig.wall_points(), rig.source_points(), (exponents.horizontal, exponents.vertical), strict=True)
        for axis, (wall, sources, exponent) in enumerate(along):
            cosine = self.light.new_tensor(-np.log1p(((wall - sources[:, None]) / rig.distance) ** 2) / 2)
            factor = (cosine - cosine.mean(1, keepdim=True)) * self.tuning.dimming * (2 + exponent)
            factor = factor[:, None, :, None] if axis else factor[None, :, None, :]
            factors.append(factor.expand_as(self.light).flatten(2).flatten(0, 1))
        return factors


def mixed(mix: Tensor, images: Tensor) -> Tensor:
    """(photos, 3, rows, columns) images, each in other colours."""
    return torch.einsum("pkc,pcrw->pkrw", mix, images)


def around_shadow(measurement: Measurement, solid: Solid) -> Measurement:
    """The part of the photos that a solid's grid can shade, so that no pixel is spent on a wide, bare wall."""
    rig, grid = measurement.rig, solid.grid
    half = grid.step * grid.shape / 2
    reach = half[1:] + 0.6 * emitter_sides(rig) * (grid.centre[0] + half[0])
    (bottom, left), (top, right) = (
        rig.emitter.centre[::-2] + (grid.centre[1:] + np.outer([-1, 1], reach)) * rig.distance
    )
    x, z = rig.wall_points()
    rows, columns = np.flatnonzero((bottom < z) & (z < top)), np.flatnonzero((left < x) & (x < right))
    if len(rows) * len(columns) > 0.6 * len(x) * len(z) or min(len(rows), len(columns)) < 16:
        return measurement
    part = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
    across, down = np.ptp(rig.wall.x) / len(x) / 2, np.ptp(rig.wall.z) / len(z) / 2
    wall = {"x": (x[columns[0]] - across, x[columns[-1]] + across), "z": (z[rows[-1]] - down, z[rows[0]] + down)}
    return replace(
        measurement,
        rig=rig.replace(wall=wall | {"pixels": (len(rows), len(columns)), "vignetting": 0}),
        photos=(measurement.photos / measurement.photos.new_tensor(vignetting(rig))[..., None])[:, part[0], part[1]],
        mask=None if measurement.mask is None else measurement.mask[part],
    )


def _wall_side(rig: Rig, stage: Stage, solid: Solid) -> int:
    """A narrow penumbra needs more pixels."""
    penumbra = emitter_sides(rig) * solid.grid.centre[0] * rig.distance
    penumbras = np.ptp(rig.wall.x) * np.ptp(rig.wall.z) / penumbra.prod()
    return round(stage.wall_side * np.clip(math.sqrt(penumbras / _USUAL_PENUMBRAS / 1.5), 1, 1.5))


def _widened(rig: Rig, side: int, window: float) -> Rig:
    """The rig with an emitter `window` times as wide. Few pixels are split: each shines from its centre alone."""
    own = rig.emitter.pixels
    split = max(1, round(side / math.sqrt(math.prod(own))))
    pixels = fewer_pixels((own[0] * split, own[1] * split), side)
    x, z = (
        tuple(np.mean(ends) + np.ptp(ends) * np.array([-0.5, 0.5]) * window) for ends in (rig.emitter.x, rig.emitter.z)
    )
    return rig.replace(emitter={"x": x, "z": z, "pixels": [min(max(4, round(n * window)), 256) for n in pixels]})


def _colours(measurement: Measurement, rotated: Tensor) -> tuple[Tensor, Tensor]:
    """Each photo's axes (photos, 3, 3), its principal ones if it is `rotated`, and each axis's share of its detail."""
    terms = cosine_terms(measurement.photos.movedim(-1, 1))
    band = frequencies(measurement.rig.wall.pixels).to(terms)
    terms = terms[..., (_COLOUR_BAND[0] <= band) & (band < _COLOUR_BAND[1])]
    covariance = terms @ terms.mT / terms.shape[-1]
    axes = torch.linalg.eigh(covariance).eigenvectors.mT.where(rotated[:, None, None], torch.eye(3).to(terms))
    powers = ((axes @ covariance @ axes.mT).diagonal(0, 1, 2) - measurement.noise[:, None] ** 2).relu() + 1e-12
    return axes, (powers / powers.mean(1, keepdim=True) + _FAINTEST_COLOUR**2).sqrt()
