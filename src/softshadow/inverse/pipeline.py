"""From photos to `Reconstruction`s: read them, run a method, and check its answer by exact shadows."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from softshadow.errors import InputError
from softshadow.geometry.mesh import Mesh
from softshadow.inverse.diagnostics import check_fit, check_photo, measure_misfits
from softshadow.inverse.measurement import Measurement, stretched
from softshadow.inverse.methods import DEFAULTS, METHODS, choose_method
from softshadow.inverse.methods.base import Estimate, OtherRig
from softshadow.inverse.methods.ssd import SSD
from softshadow.inverse.networks import Networks
from softshadow.inverse.result import Reconstruction
from softshadow.io.exposures import Exposures, Photo, PhotoOptions, PhotoReader
from softshadow.physics.operator import MAX_MATRIX_ENTRIES, Physics, samples_for
from softshadow.rig import Rig, load_rig

MAX_EMITTER_PIXELS = 4096
_FEWEST_WALL_PIXELS = 8  # along a side
_BLIND = "With both the occluder and the emitter unknown, a low misfit does not prove either right."


def reconstruct(
    photo: Exposures,
    rig: Rig | str | Path | None = None,
    *,
    occluder: Mesh | str | Path | None = None,
    checkpoint: str | Path | None = None,
    sdf_checkpoint: str | Path | None = None,
    progress: bool = False,
    **options: Any,
) -> Reconstruction:
    """Recover the emitter, and the occluder unless it is given, from a photo: a file, an array or a tensor.

    With `occluder`, a mesh in the rig's frame, only the emitter is solved for, unless `locate` is set. Without one,
    SSD runs if the `checkpoint`, by default the shipped one, fits the rig; otherwise the voxel method does. `options`
    are `method`, that method's fields, and those of `PhotoOptions`; with `average`, `photo` may be a list of exposures.
    """
    return Reconstructor(rig, occluder, checkpoint, sdf_checkpoint, progress, **options)(photo)


class Reconstructor:
    """`reconstruct` for many photos: the rig, the mesh, the networks and the options are read and checked once."""

    def __init__(
        self,
        rig: Rig | str | Path | None = None,
        occluder: Mesh | str | Path | None = None,
        checkpoint: str | Path | None = None,
        sdf_checkpoint: str | Path | None = None,
        progress: bool = False,
        **options: Any,
    ) -> None:
        reading = {name: options.pop(name) for name in PhotoOptions.model_fields if name in options}
        files = {"occluder": occluder, "checkpoint": checkpoint, "sdf_checkpoint": sdf_checkpoint}
        asked, self._notes = options.pop("method", "auto"), [] if occluder is not None else [_BLIND]
        self.name, method = choose_method(asked, options | files | {"progress": progress})
        self.rig = load_rig(method.default_rig() if rig is None else rig)
        _check_solvable(self.rig, rig if isinstance(rig, str | Path) else "rig")
        self._read = PhotoReader(self.rig, **reading)
        self.settings = {"method": "auto" if asked == "auto" else self.name} | DEFAULTS | method.model_dump(mode="json")
        """The options, with the built-in methods' defaults, as plain values."""
        self._files = {name: str(path) for name, path in files.items() if isinstance(path, str | Path)}
        try:
            self.method = method.prepared(self.rig)
        except OtherRig as reason:
            if asked != "auto":
                raise
            self.name, self.method = (
                "voxel",
                METHODS["voxel"](seed=method.seed, device=method.device, progress=progress),
            )
            self._notes.insert(0, f"The voxel method was used, since {reason}")

    @property
    def networks(self) -> Networks | None:
        """SSD's, if that is the method."""
        return self.method.networks if isinstance(self.method, SSD) else None

    def __call__(self, picture: Exposures) -> Reconstruction:
        return self._solve([self._read(picture)])[0]

    def measurement(self, photos: list[Photo]) -> Measurement:
        light = torch.from_numpy(np.stack([photo.light for photo in photos])).to(self.method.torch_device)
        return Measurement.of(self.rig, light, torch.from_numpy(~np.any([photo.clipped for photo in photos], axis=0)))

    def _solve(self, photos: list[Photo]) -> list[Reconstruction]:
        measurement = self.measurement(photos)
        physics = Physics(measurement.rig, samples_for(self.rig)).to(measurement.photos.device)
        estimate = self.method(measurement, physics)
        if not isinstance(estimate, Estimate):
            raise InputError(f"method {self.name}: must return an Estimate, not {type(estimate).__name__}")
        occluder, emitters = estimate.mesh(self.rig), self._emitters(estimate, measurement)
        estimate = replace(estimate, occluder=occluder, emitters=emitters)
        fits = physics(emitters, occluder) + (0 if estimate.backgrounds is None else estimate.backgrounds.detach())
        return [
            self._result(photo, measurement.selected(index), estimate, index, fits[index])
            for index, photo in enumerate(photos)
        ]

    def _emitters(self, estimate: Estimate, measurement: Measurement) -> Tensor:
        """The estimate's emitters, at the rig's pixels."""
        found = estimate.emitters
        found = (found.detach() if isinstance(found, Tensor) else torch.tensor(np.array(found))).to(measurement.photos)
        found, pixels = found[None] if found.ndim == 3 else found, self.rig.emitter.pixels
        if found.ndim != 4 or found.shape[::3] != (len(measurement), 3) or not found.isfinite().all():
            raise InputError(
                f"method {self.name}: its emitters must be finite, and of the shape {(len(measurement), *pixels, 3)}; "
                f"theirs is {tuple(found.shape)}"
            )
        return found if found.shape[1:3] == pixels else torch.stack([stretched(one, pixels) for one in found])

    def _result(self, photo: Photo, one: Measurement, estimate: Estimate, index: int, fit: Tensor) -> Reconstruction:
        def camera(light: Tensor) -> Tensor:
            return light @ light.new_tensor(self.rig.wall.colour_mix).T

        def exposed(light: Any) -> np.ndarray:
            return (light.cpu().double() * one.exposure[0]).float().numpy()

        occluder, misfits, seen = estimate.mesh(self.rig), measure_misfits(one, fit, camera), exposed(camera(fit))
        clipped = None if one.mask is None else ~one.mask.cpu().numpy()
        weight = estimate.weights[index] if estimate.weights else None
        return Reconstruction(
            method=self.name,
            rig=self.rig,
            photo=photo.light if clipped is None else np.where(clipped[..., None], seen, photo.light),
            emitter=exposed(estimate.emitters[index]),
            occluder=occluder,
            points=estimate.points,
            fit=seen,
            misfits=misfits,
            uncertainty=estimate.uncertainty,
            warnings=[*check_photo(one, occluder, self.name == "known"), *check_fit(misfits), *estimate.warnings],
            notes=[*photo.notes, *estimate.notes, *self._notes],
            settings=self.settings | self._read.settings | self._files | {"weight": weight},
            alternatives=list(estimate.alternatives),
            clipped=clipped,
        )


def _check_solvable(rig: Rig, name: str | Path) -> None:
    """Refuse a rig whose equations would be too large, or too few, before any work is done."""
    emitter, wall = math.prod(rig.emitter.pixels), math.prod(rig.wall.pixels)
    if emitter > MAX_EMITTER_PIXELS:
        raise InputError(
            f"{name}: emitter.pixels: {emitter} pixels are over the limit of {MAX_EMITTER_PIXELS} for solving"
        )
    if emitter * wall > MAX_MATRIX_ENTRIES:
        raise InputError(
            f"{name}: wall.pixels: with this emitter, solving is limited to {MAX_MATRIX_ENTRIES // emitter} pixels. "
            "Name fewer: the photo is then averaged down"
        )
    if min(rig.wall.pixels) < _FEWEST_WALL_PIXELS:
        raise InputError(f"{name}: wall.pixels: solving needs at least {_FEWEST_WALL_PIXELS} along each side")
