"""Flat-field correction: what a photo of the wall under a white screen, with no occluder, says of wall and camera.

    flat frame = brightness · bare wall(view exponents, vignetting) · gain + stray light + noise

The view exponents go into the rig, since they also change how the light moves with its source, which no gain can. The
gain keeps the rest, such as mottle. It is Wiener-filtered, or dividing by it would add the frame's noise to the photo.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.optimize import OptimizeResult, least_squares
from torch import Tensor

from softshadow.errors import InputError
from softshadow.inverse.diagnostics import Diagnostic
from softshadow.inverse.likelihood import Likelihood, background_terms, term_variances
from softshadow.inverse.measurement import Measurement, bare_wall, estimate_noise, resized, stretched
from softshadow.inverse.spectrum import cosine_images, cosine_terms, cosines, local_mean
from softshadow.io.exposures import Photo
from softshadow.rig import Rig

LARGEST_OPTICS = 199, 199, 0.95  # a step under a rig's limits


@dataclass(frozen=True)
class FlatTuning:
    """What is expected of a wall, a screen and a lens, as standard deviations."""

    wall_side: int = 24  # pixels, for the fit of the rig
    mottle: float = 0.008  # of the light, in a cosine term at that resolution
    smooth_gain: tuple[float, ...] = 0.01, 0.01, 0.005  # of the light, for each degree of a polynomial
    colour_share: float = 0.25  # of those two, for changes of colour
    optics: tuple[float, ...] = 10, 10, 0.3  # of the changes to the two view exponents and to the vignetting
    stray: float = 0.3  # of the frame's RMS
    most_stray: float = 0.5  # of each colour's mean, where no dark frame shows it
    stray_shape: tuple[float, ...] = 0.2, 0.2, 0.05, 0.05, 0.05  # of that, for the terms of degree 1 and 2
    evidence: float = 10.0  # nats, by which more or less stray light than the dark frame's must fit better
    window: int = 9  # cosine terms along each axis, over which the Wiener filter measures the power
    faintest_colour: float = 0.01  # of the brightest
    least_gain: float = 0.05  # a black mark on the wall must not become a burst of noise
    shadow: float = 0.7  # a gain under this at wall_side is more than a wall's texture


@dataclass(frozen=True, eq=False)
class FlatField:
    rig: Rig
    """With the view exponents and the vignetting that the frame shows."""
    gain: Tensor
    """(rows, columns, 3), about 1: what a photo is divided by, once it is in the emitter's colours."""
    frame: Photo
    """Without its stray light."""
    notes: list[str]
    warnings: list[Diagnostic]
    dark_noise: np.ndarray | None
    """What Wiener's filter takes out of the dark frame."""

    def quieter(self, photo: Photo) -> Photo:
        """A photo without the noise that subtracting the dark frame added to it.

        A sensor's fixed pattern looks the same but has cancelled, so a regression says how much of it to put back.
        """
        if self.dark_noise is None:
            return photo
        noise = self.dark_noise * ~photo.clipped[..., None]
        light, added = (np.diff(np.diff(image.astype(float), axis=0), axis=1) for image in (photo.light, noise))
        share = np.clip(-np.vdot(light, added) / np.vdot(added, added), 0, 1) if added.any() else 0
        return replace(photo, light=(photo.light + share * noise).astype(np.float32))

    def gain_for(self, photos: list[Photo]) -> Tensor:
        for photo in photos:
            if photo.pixels and self.frame.pixels and photo.pixels != self.frame.pixels:
                sizes = [" × ".join(map(str, pixels)) for pixels in (self.frame.pixels, photo.pixels)]
                raise InputError(
                    f"{self.frame.name}: has {sizes[0]} pixels, but {photo.name} has {sizes[1]}: a flat frame must be "
                    "taken and cropped as the photo was"
                )
        return self.gain


def fit_flat(rig: Rig, frame: Photo, dark: np.ndarray | None = None, tuning: FlatTuning = FlatTuning()) -> FlatField:
    """`dark` has not been subtracted from the `frame`, and may have had another exposure."""
    whole = Measurement.of(rig, frame.light, torch.from_numpy(~frame.clipped))
    mix, (exposure,) = torch.tensor(rig.wall.colour_mix, dtype=torch.float64), whole.exposure
    colour = whole.photo.mean((0, 1))
    if colour.min() < tuning.faintest_colour * colour.max():
        raise InputError(f"{frame.name}: lacks one of red, green and blue: a flat frame is taken under a white screen")
    darkness = None if dark is None else torch.from_numpy(dark).double() @ mix.inverse().T / exposure
    fit = _OpticsFit(whole, darkness, tuning)
    as_given, freed = fit.solve(free_stray=False), fit.solve(free_stray=True)
    # A rougher wall than was expected must not pass for evidence.
    roughness = max(1, 2 * freed.cost / len(freed.fun))
    believed = freed.cost < as_given.cost - tuning.evidence * roughness
    numbers, notes = (freed if believed else as_given).x, []
    stray = fit.stray(numbers[3:], darkness, rig.wall.pixels)
    light, fitted = whole.photo - stray, with_optics(rig, numbers[:3])
    if light.mean((0, 1)).min() < tuning.faintest_colour * colour.min():
        raise InputError(f"{frame.name}: is black, once the dark frame is subtracted")
    if believed and dark is None:
        notes.append("The flat frame seems to hold stray light, which was estimated. A dark frame would measure it.")
    elif believed and darkness is not None and (stray - darkness).abs().mean() > tuning.smooth_gain[0]:
        notes.append(f"The flat frame seems to have had {numbers[3] / fit.dark_level:.2g} times the dark's exposure.")
    bare = _scaled(bare_wall(fitted).double(), light)
    gain = (1 + _denoised(whole.masked(light - bare), bare.mean((0, 1)), tuning.window) / bare).float()
    warnings = []
    if (lowest := float(resized(gain, fit.small.rig.wall.pixels).mean(-1).min())) < tuning.shadow:
        message = f"Part of {frame.name} is {1 - lowest:.0%} darker than a bare wall. Was the occluder taken away?"
        warnings.append(Diagnostic("uneven flat", message))
    cleaned = Photo((light @ mix.T).float().numpy(), frame.clipped, frame.notes, frame.name, frame.pixels)
    dark_noise = None
    if darkness is not None:
        dark_noise = ((darkness - _denoised(darkness, mix.new_ones(3), tuning.window)) @ mix.T * exposure).numpy()
    return FlatField(fitted, gain.clamp(min=tuning.least_gain), cleaned, notes, warnings, dark_noise)


def optics_of(rig: Rig) -> np.ndarray:
    """The horizontal and the vertical view exponent, and the vignetting."""
    return np.array([rig.emitter.view_exponents.horizontal, rig.emitter.view_exponents.vertical, rig.wall.vignetting])


def with_optics(rig: Rig, optics: np.ndarray) -> Rig:
    horizontal, vertical, vignetting = optics.round(6).tolist()
    exponents = {"horizontal": horizontal, "vertical": vertical}
    return rig.replace(emitter={"view_exponents": exponents}, wall={"vignetting": vignetting})


class _OpticsFit:
    """Minimise ½‖whiten((flat − stray light) / bare wall − 1)‖² + Gaussian priors, over the optics and stray light."""

    def __init__(self, whole: Measurement, dark: Tensor | None, tuning: FlatTuning) -> None:
        self.small, self._tuning = whole.coarsened(tuning.wall_side), tuning
        small, pixels = self.small, self.small.rig.wall.pixels
        self.dark_level = 0.0 if dark is None else max(float(dark.square().mean().sqrt()), 1e-12)
        # A regression on a noisy image would find too little of it.
        self._dark = None if dark is None else resized(_denoised(dark, dark.new_ones(3), tuning.window), pixels)
        noise, smooth = small.noise.double(), torch.tensor(tuning.smooth_gain)
        self._likelihoods = [
            Likelihood(term_variances(noise, pixels, share * tuning.mottle), small.mask, share * smooth)
            for share in (1, tuning.colour_share)
        ]
        blurred = stretched(resized(small.photo, (4, 4)), pixels).mean(-1)  # a noisy divisor would bias the fit
        self._scale = _scaled(blurred.clamp(min=tuning.least_gain), small.photo).double()

    def stray(self, numbers: np.ndarray, dark: Tensor | None, pixels: tuple[int, int]) -> Tensor:
        """The dark frame at the level `numbers[0]`; with none, three colours' levels, then the terms of one shape."""
        if dark is not None:
            return dark * (numbers[0] / self.dark_level if len(numbers) else 1)
        terms = background_terms(pixels, 2)[0][1:]
        amounts = terms.new_tensor(numbers if len(numbers) else np.zeros(3 + len(terms)))
        return (1 + torch.tensordot(amounts[3:], terms, 1) / 3**0.5)[..., None] * amounts[:3]

    def solve(self, free_stray: bool) -> OptimizeResult:
        """`x` is the optics, then if `free_stray` the numbers of `stray`."""
        tuning, optics = self._tuning, optics_of(self.small.rig)
        levels = (3 if self._dark is None else 1) * free_stray
        shape = tuning.stray_shape if levels == 3 else ()
        deviations = np.array([*tuning.optics, *[tuning.stray] * levels, *shape])
        expected = np.append(optics, np.zeros(len(deviations) - 3))
        most = tuning.most_stray * self.small.photo.mean((0, 1)) if shape else [1] * levels
        bounds = [0] * (3 + levels) + [-1] * len(shape), [*LARGEST_OPTICS, *map(float, most), *[1] * len(shape)]

        def residuals(scaled: np.ndarray) -> np.ndarray:
            numbers = (scaled - 1) * deviations + expected
            light = self.small.photo - self.stray(numbers[3:], self._dark, self.small.rig.wall.pixels)
            bare = _scaled(bare_wall(with_optics(self.small.rig, numbers[:3].clip(0))).double(), light.double())
            grey, *colours = torch.tensordot(cosines(3), ((light - bare) / self._scale).movedim(-1, 0), 1) / 3**0.5
            whitened = self._likelihoods[0].whiten(grey), *map(self._likelihoods[1].whiten, colours)
            return np.append(torch.cat(whitened).numpy(), scaled - 1)

        # Each unknown is 1 + its change in deviations, so that one relative step suits all the derivatives.
        low, high = (np.array(bounds) - expected) / deviations + 1
        start = np.clip(1, low + 1e-3, high - 1e-3)
        found = least_squares(residuals, start, bounds=(low, high), diff_step=1e-3, ftol=1e-4, max_nfev=30)
        found.x = ((found.x - 1) * deviations + expected).clip(*bounds)
        return found


def _scaled(bare: Tensor, light: Tensor) -> Tensor:
    """A (rows, columns) image with the mean of each channel of `light`."""
    return bare[..., None] / bare.mean() * light.mean((0, 1))


def _denoised(image: Tensor, colour: Tensor, window: int) -> Tensor:
    """Wiener's filter, for the part of a (rows, columns, 3) image that has this `colour` and for the two others."""
    axes = torch.linalg.qr(colour[:, None], mode="complete").Q
    planes = (image @ axes).movedim(-1, 0)
    noise = planes.new_tensor([estimate_noise(plane[..., None]) for plane in planes])[:, None, None]
    terms = cosine_terms(planes)
    power = local_mean(terms.square(), (window, window)).clamp(min=1e-30)
    return cosine_images(terms * (1 - noise**2 / power).clamp(min=0)).movedim(0, -1) @ axes.T
