"""A rig's dimming, vignetting, colour mix and small errors of measurement, from a photo of a known scene."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.optimize import least_squares
from torch import Tensor
from tqdm import tqdm

from softshadow.errors import InputError
from softshadow.geometry.mesh import Mesh
from softshadow.inverse.likelihood import FINEST_NOISE
from softshadow.inverse.measurement import Measurement
from softshadow.io.exposures import Exposures, PhotoReader
from softshadow.io.meshes import read_occluder
from softshadow.io.photos import Picture, read_emitter
from softshadow.physics.operator import Physics, samples_for
from softshadow.physics.sensor import smooth_terms
from softshadow.rig import Rig, load_rig

# The unknowns, as changes to the rig. Each has the size that is expected of it, and a step for its derivative.
_UNKNOWNS = {
    "horizontal": (10, 0.05),
    "vertical": (10, 0.05),
    "vignetting": (0.5, 0.01),
    "distance": (0.005, 0.002),
    **{f"{plane} {axis} shift": (0.01, 0.001) for plane in ("emitter", "wall") for axis in "xz"},
    **{f"{plane} {axis} growth": (0.005, 0.002) for plane in ("emitter", "wall") for axis in "xz"},
}
_EXPECTED, _STEPS = np.array(list(_UNKNOWNS.values())).T
_LARGEST_CHANGE = 8  # times the expected size
_POOR_MISFIT = 0.03


@dataclass(frozen=True)
class Calibration:
    """The fitted rig. Each misfit is that of the known scene, under the best colour mix and constant background.

    Clipped pixels count for nothing, and there `photo` holds the fit.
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


def calibrate(
    photo: Exposures,
    occluder: Mesh | str | Path,
    emitter: Picture,
    rig: Rig | str | Path | None = None,
    *,
    progress: bool = False,
    **options: Any,
) -> Calibration:
    """Fit the view exponents, the vignetting, the colour mix, the distance and the edges of emitter and wall.

    The occluder stays where its mesh says, so an error in its place comes out as a shift of the emitter and the wall.
    `options` are those of `PhotoOptions`.
    """
    rig = load_rig(rig)
    mesh, taken = read_occluder(occluder, rig), PhotoReader(rig, **options)(photo)
    plain = rig.replace(wall={"colour_mix": np.eye(3).tolist()})
    whole = Measurement.of(plain, taken.light, torch.from_numpy(~taken.clipped))
    shown = torch.from_numpy(read_emitter(emitter, rig)).double()
    if not shown.any():
        raise InputError(f"{emitter if isinstance(emitter, str | Path) else 'emitter'}: is black")
    seen, small = whole.photo.double(), whole.coarsened(56)
    small_noise = max(float(small.noise), FINEST_NOISE)

    def misfit_of(fit: Tensor) -> float:
        return whole.rms(fit - seen) / whole.rms(seen)

    def light(of: Rig) -> Tensor:
        return Physics(of, samples_for(of, 192))(shown, mesh)

    def solve(start: np.ndarray, degree: int) -> tuple[np.ndarray, float]:
        """The best changes under a background of this degree, and the error that is left beyond the noise."""

        def errors(changes: np.ndarray) -> np.ndarray:
            bar.update()
            fit, _ = _explain(small, light(_changed(small.rig, changes)), degree)
            return small.masked(fit - small.photo).numpy().ravel()

        def excess(changes: np.ndarray) -> float:
            return float(np.sqrt(max(np.mean(errors(changes) ** 2) - small_noise**2, 0.05 * small_noise**2)))

        # A model's error is smooth, so it counts as far fewer measurements than there are pixels.
        sigma = np.hypot(small_noise, 3 * excess(start))

        def residuals(changes: np.ndarray) -> np.ndarray:
            return np.concatenate([errors(changes) / sigma, changes / _EXPECTED])

        def derivatives(changes: np.ndarray) -> np.ndarray:
            here = residuals(changes)
            return np.stack([(residuals(changes + step) - here) / step.sum() for step in np.diag(_STEPS)], axis=1)

        found = least_squares(residuals, start, derivatives, _bounds(rig), x_scale=_EXPECTED, ftol=1e-3, max_nfev=8).x
        return found, excess(found)

    with tqdm(desc="calibrating", unit=" photos", disable=not progress, leave=False) as bar:
        low, high = _bounds(rig)
        changes, _ = solve(np.zeros(len(_UNKNOWNS)).clip(low + _STEPS, high - _STEPS), 0)
        (changes, level), (curved_changes, curved) = solve(changes, 0), solve(changes, 2)
        # A curved background can pass for vignetting, so it is believed only where it clearly helps.
        changes, degree = (solve(curved_changes, 2)[0], 2) if curved < level / 2 else (changes, 0)

    fitted = _changed(rig, changes)
    arriving = light(_changed(plain, changes))
    new_mix = _explain(whole, arriving, degree)[1]
    fit = _explain(whole, arriving, 0)[0]
    warnings = []
    colours = torch.linalg.svdvals(shown.flatten(0, 1))
    if colours[-1] < 0.03 * colours[0] or new_mix.det() < 0.01 * new_mix.norm() ** 3:
        warnings.append(
            "The scene shows too few colours to fix the colour mix, which is kept. Show red, green and blue."
        )
    else:
        fitted = fitted.replace(wall={"colour_mix": (new_mix * 3 / new_mix.sum()).round(decimals=4).tolist()})
    after = misfit_of(_explain(whole, arriving, degree)[0])
    noise = float(whole.noise) / whole.rms(seen)
    if after > np.hypot(noise, _POOR_MISFIT):
        warnings.append(
            f"The fitted rig still misfits the photo by {after:.1%}. Check the rig's lengths, the occluder's place, "
            "and which way up the photo and the emitter are."
        )
    before = misfit_of(_explain(whole, light(plain), 0)[0])
    fitted_photo = (fit * whole.exposure[0]).float().numpy()
    filled, count = np.where(taken.clipped[..., None], fitted_photo, taken.light), int(taken.clipped.sum())
    return Calibration(fitted, before, misfit_of(fit), noise, filled, fitted_photo, warnings, count, taken.notes)


def _bounds(rig: Rig) -> tuple[np.ndarray, np.ndarray]:
    """The changes that keep the rig valid, with room for one more step."""
    low, high = -_LARGEST_CHANGE * _EXPECTED, _LARGEST_CHANGE * _EXPECTED
    exponents = rig.emitter.view_exponents
    now = np.array([exponents.horizontal, exponents.vertical, rig.wall.vignetting])
    low[:3], high[:3] = -now, np.array([199, 199, 0.95]) - now
    low[3] = max(low[3], (rig.occluder_region.y[1] - rig.distance) / 2)
    return low, high


def _changed(rig: Rig, changes: np.ndarray) -> Rig:
    change = dict(zip(_UNKNOWNS, changes, strict=True))
    content = rig.to_dict()

    def add(value: float, difference: float) -> float:
        return round(float(value + difference), 6)

    for plane in "emitter", "wall":
        for axis in "xz":
            shift, growth = change[f"{plane} {axis} shift"], change[f"{plane} {axis} growth"] / 2
            low, high = content[plane][axis]
            content[plane][axis] = add(low, shift - growth), add(high, shift + growth)
    content["emitter"]["view_exponents"] = {
        name: add(value, change[name]) for name, value in rig.emitter.view_exponents
    }
    content["wall"]["vignetting"] = add(rig.wall.vignetting, change["vignetting"])
    content["distance"] = add(rig.distance, change["distance"])
    return Rig.from_dict(content)


def _explain(measurement: Measurement, light: Tensor, degree: int) -> tuple[Tensor, Tensor]:
    """The best fit to a photo by mixing the channels of `light` and adding a smooth background; and that mix."""
    photo, terms = measurement.photo.double(), smooth_terms(measurement.rig.wall.pixels, degree)
    columns = torch.cat([light / light.norm().clamp(min=1e-30), terms / terms.norm()], dim=-1)
    kept_columns, kept_photo = (measurement.masked(part).flatten(0, 1) for part in (columns, photo))
    weights = torch.linalg.lstsq(kept_columns, kept_photo, rcond=1e-6, driver="gelsd").solution
    return columns @ weights, weights[:3].T
