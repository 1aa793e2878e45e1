"""A rig's dimming, vignetting, colour mix and errors of measurement, from photos of known pictures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from softshadow.errors import InputError
from softshadow.geometry.mesh import NOTHING, Mesh
from softshadow.inverse.flat import fit_flat
from softshadow.inverse.inputs import MAX_PHOTOS, read_photos, read_pictures, several, valid_in
from softshadow.inverse.likelihood import VAGUE, Likelihood
from softshadow.inverse.measurement import Measurement
from softshadow.inverse.rig_fit import RigFit, RigTuning, pictures_of
from softshadow.io.exposures import Exposures, PhotoOptions, PhotoReader
from softshadow.io.meshes import read_occluder
from softshadow.io.photos import Picture
from softshadow.rig import Rig, load_rig
from softshadow.runtime.progress import Progress

_POOR_MISFIT = 0.03  # of the photo's RMS, beyond the noise
_FAINTEST_COLOUR = 0.03  # the pictures' least singular value, over their greatest


@dataclass(frozen=True)
class Calibration:
    """The fitted rig. Each misfit is that of the known scenes, under the best colour mix and constant background.

    `photo` is the one that fits worst. Clipped pixels count for nothing, and there it holds the fit.
    """

    rig: Rig
    misfit_before: float
    misfit: float
    noise: float
    photo: np.ndarray
    fit: np.ndarray
    warnings: list[str]
    clipped_pixels: int
    notes: list[str]
    gamma: float = 1.0
    """The option `gamma` that makes this camera's photos linear."""


def calibrate(
    photo: "Exposures | Sequence[Exposures] | None" = None,
    occluder: Mesh | str | Path | None = None,
    emitter: "Picture | Sequence[Picture] | None" = None,
    rig: Rig | str | Path | None = None,
    *,
    flat: "Exposures | None" = None,
    progress: bool = False,
    **options: Any,
) -> Calibration:
    """Fit the view exponents, the vignetting, the colour mix, the distance and the edges of emitter and wall.

    With a list of pictures as `emitter`, `photo` is a list as long. With no `occluder`, the wall was unshadowed. One
    stays where its mesh says, so an error in its place comes out as a shift of the emitter and the wall. A `flat` frame
    takes the wall's mottle out of the photos, and counts as one more. `options` are those of `RigTuning` and
    `PhotoOptions`.
    """
    reading = {name: options.pop(name) for name in PhotoOptions.model_fields if name in options}
    rig, tuning = load_rig(rig), RigTuning.checked(**options)
    if occluder is not None and tuning.unknown_occluder:
        raise InputError("give either --occluder or --unknown-occluder")
    read, pictures = PhotoReader(rig, **reading), [picture for _, picture in read_pictures(emitter, rig)]
    averaged = len(pictures) == 1 and reading.get("average")
    given: list[Any] = [] if photo is None else [photo] if averaged else several(photo)
    if len(given) != len(pictures) or any(picture is None for picture in pictures):
        raise InputError(
            f"each photo needs its picture as --emitter, in order: there are {len(given)} and {len(pictures)}. "
            "If the photos are exposures of one scene, add --average"
        )
    if not 0 < len(given) + (flat is not None) <= MAX_PHOTOS:
        raise InputError(f"calibrate takes a --flat frame, or from 1 to {MAX_PHOTOS} photos of known pictures, or both")
    mesh = NOTHING if occluder is None else read_occluder(occluder, rig)
    photos, shadowed, mottle, warnings = read_photos(read, given), len(given), torch.ones(()), []
    if flat is not None:
        field = fit_flat(rig, *read.flat(flat))
        mottle, warnings = _fine_part(field.gain_for(photos)), [warning.message for warning in field.warnings]
        photos.append(replace(field.frame, notes=field.notes))
        pictures.append(torch.ones(*rig.emitter.pixels, 3))
    plain = rig.replace(wall={"colour_mix": np.eye(3).tolist()})
    light = np.stack([one.light for one in photos])
    whole = Measurement.of(plain, light, valid_in(photos), pictures, mottle, reading.get("dark") is not None)

    with Progress(progress).bar("calibrating", None, " photos", leave=False) as bar:
        problem = RigFit(whole, mesh, shadowed, np.array(rig.wall.colour_mix), tuning, bar.update)
        found, degree = problem.solve()
    (fitted, mix, gamma), arriving = problem.result(found), problem.light(found, whole)
    linear = replace(whole, photos=problem.linearised(found, whole))
    fits, level = _explained(linear, arriving, 0), linear.rms(linear.photos)
    # With no shadow, the wall shows little of a picture but its mean colour.
    shown = pictures_of(whole).flatten(1, 2)
    colours = torch.linalg.svdvals(shown.flatten(0, 1) if problem.has_shadow else shown.mean(1))
    if len(colours) < 3 or colours[-1] < _FAINTEST_COLOUR * colours[0] or _is_singular(mix):
        mix = np.array(rig.wall.colour_mix)
        warnings.append(
            "The scene shows too few colours to fix the colour mix, which is kept. Show red, green and blue."
        )
    noise = float(whole.noise.square().mean().sqrt()) / whole.rms(whole.photos) * gamma
    after = linear.rms(_explained(linear, arriving, degree) - linear.photos) / level
    if after > np.hypot(noise, _POOR_MISFIT):
        warnings.append(
            f"The fitted rig still misfits the photo by {after:.1%}. Check the rig's lengths, the occluder's place, "
            "and which way up the photo and the emitter are."
        )
    before = whole.rms(_explained(whole, problem.light(0 * found, whole), 0) - whole.photos) / whole.rms(whole.photos)
    worst = int(np.argmax([linear.rms(left) for left in fits - linear.photos]))
    seen, fit = ((part[worst] * mottle * whole.exposure[worst]).float().numpy() for part in (linear.photos, fits))
    clipped, notes = ~valid_in(photos).numpy(), list(dict.fromkeys(note for one in photos for note in one.notes))
    return Calibration(
        rig=fitted.replace(wall={"colour_mix": mix.tolist()}),
        misfit_before=before,
        misfit=linear.rms(fits - linear.photos) / level,
        noise=noise,
        photo=np.where(clipped[..., None], fit, seen),
        fit=fit,
        warnings=warnings,
        clipped_pixels=int(clipped.sum()),
        notes=notes,
        gamma=round(gamma * (reading.get("gamma") or 1), 3),
    )


def _is_singular(mix: np.ndarray) -> bool:
    return bool(np.linalg.det(mix) < 0.01 * np.linalg.norm(mix) ** 3)


def _fine_part(gain: Tensor) -> Tensor:
    """A flat frame's gain without its smooth part, which is for the rig to explain."""
    planes = gain.movedim(-1, 0)
    return gain / Likelihood(torch.ones_like(planes[0]), None, (VAGUE,) * 5).background(planes).movedim(0, -1)


def _explained(measurement: Measurement, light: Tensor, degree: int) -> Tensor:
    """The best fit to each photo by mixing the channels of its `light`, and adding a background of this degree."""
    fits = []
    for photo, arriving in zip(*(part.double().movedim(-1, 1) for part in (measurement.photos, light)), strict=True):
        background, mixing = [VAGUE] * (degree + 1), (arriving, [VAGUE] * 3)
        fits.append(Likelihood(torch.ones_like(photo[0]), measurement.mask, background, mixing).background(photo))
    return torch.stack(fits).movedim(1, -1)
