"""From photos to `Reconstruction`s: read them, run a method, and check its answer by exact shadows."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, overload

import numpy as np
import torch
from torch import Tensor

from softshadow.errors import InputError
from softshadow.geometry.mesh import Mesh
from softshadow.inverse.diagnostics import Diagnostic, check_fit, check_photo, measure_misfits
from softshadow.inverse.estimate import Estimate
from softshadow.inverse.flat import fit_flat
from softshadow.inverse.inputs import MAX_PHOTOS, read_photos, read_pictures, several, valid_in
from softshadow.inverse.measurement import Measurement, stretched
from softshadow.inverse.methods import DEFAULTS, choose_method
from softshadow.inverse.methods.base import OtherRig
from softshadow.inverse.methods.solid import SolidFromVoxels
from softshadow.inverse.methods.ssd import SSD
from softshadow.inverse.networks import Networks
from softshadow.inverse.result import Reconstruction
from softshadow.io.exposures import Exposures, Photo, PhotoOptions, PhotoReader
from softshadow.io.photos import Picture
from softshadow.physics.operator import MAX_MATRIX_ENTRIES, Physics, samples_for
from softshadow.rig import Rig, load_rig

MAX_EMITTER_PIXELS = 4096
_FEWEST_WALL_PIXELS = 8  # along a side
_MOVED = "The occluder seems to have moved in {}, which was left out of its fit. That picture cannot be trusted."
_BLIND = "With both the occluder and the emitter unknown, a low misfit does not prove either right."


@overload
def reconstruct(
    photo: Exposures, rig: Rig | str | Path | None = None, *, same_occluder: Literal[False] = False, **options: Any
) -> Reconstruction: ...
@overload
def reconstruct(
    photo: Sequence[Exposures], rig: Rig | str | Path | None = None, *, same_occluder: Literal[True], **options: Any
) -> list[Reconstruction]: ...
def reconstruct(
    photo: Any,
    rig: Rig | str | Path | None = None,
    *,
    occluder: Mesh | str | Path | None = None,
    checkpoint: str | Path | None = None,
    sdf_checkpoint: str | Path | None = None,
    progress: bool = False,
    same_occluder: bool = False,
    **options: Any,
) -> Reconstruction | list[Reconstruction]:
    """Recover the emitter, and the occluder unless it is given, from a photo: a file, an array or a tensor.

    With `occluder`, a mesh in the rig's frame, only the emitter is solved for, unless `locate` is set. Without one,
    SSD runs, with the `checkpoint` or the shipped weights; if those cannot serve the rig, the method `solid`. `options`
    are `method`, that method's fields, and those of `PhotoOptions`; with `average`, `photo` may be a list of exposures.

    With `same_occluder`, `photo` is a list, and so is the result, whose members hold one occluder. `emitter` is the
    picture that was shown, or a list of those of the first photos. `flat` is a photo of the wall under a white screen.
    """
    reconstructor = Reconstructor(rig, occluder, checkpoint, sdf_checkpoint, progress, **options)
    return reconstructor.together(photo) if same_occluder else reconstructor(photo)


class Reconstructor:
    """`reconstruct` for many photos: the rig, the mesh, the networks and the options are read and checked once."""

    def __init__(
        self,
        rig: Rig | str | Path | None = None,
        occluder: Mesh | str | Path | None = None,
        checkpoint: str | Path | None = None,
        sdf_checkpoint: str | Path | None = None,
        progress: bool = False,
        *,
        emitter: "Picture | Sequence[Picture | None] | None" = None,
        flat: "Exposures | None" = None,
        **options: Any,
    ) -> None:
        reading = {name: options.pop(name) for name in PhotoOptions.model_fields if name in options}
        self.given = reading | {"emitter": emitter, "flat": flat}
        """What was said of the photos, as it was given."""
        files = {"occluder": occluder, "checkpoint": checkpoint, "sdf_checkpoint": sdf_checkpoint}
        asked, self._notes = options.pop("method", "auto"), []
        self.name, method = choose_method(asked, options | files | {"progress": progress})
        self.rig = load_rig(method.default_rig() if rig is None else rig)
        _check_solvable(self.rig, rig if isinstance(rig, str | Path) else "rig")
        self.read, self._pictures = PhotoReader(self.rig, **reading), read_pictures(emitter, self.rig)
        self._flat = None if flat is None else fit_flat(self.rig, *self.read.flat(flat))
        self.settings = {"method": "auto" if asked == "auto" else self.name} | DEFAULTS | method.model_dump(mode="json")
        """The options, with the built-in methods' defaults, as plain values."""
        self._files = {name: str(path) for name, path in files.items() if isinstance(path, str | Path)}
        self._blind, self._dark = occluder is None, reading.get("dark") is not None
        if self._flat:
            self.rig, self._notes, self._files["flat"] = self._flat.rig, [*self._flat.notes], self._flat.frame.name
        try:
            self.method = method.prepared(self.rig)
        except OtherRig as reason:
            if asked != "auto":
                raise
            self.name, self.method = "solid", SolidFromVoxels(seed=method.seed, device=method.device, progress=progress)
            self._notes.append(f"The fit started from the voxel method's answer, since {reason}")
        self._require("--emitter", self.method.known_emitters or all(shown is None for _, shown in self._pictures))

    @property
    def networks(self) -> Networks | None:
        """SSD's, if that is the method."""
        return self.method.networks if isinstance(self.method, SSD) else None

    def __call__(self, picture: Exposures) -> Reconstruction:
        return self.together([picture])[0]

    def together(self, pictures: "Sequence[Exposures | Photo]") -> list[Reconstruction]:
        """Photos of one occluder, each of its own picture."""
        pictures = several(pictures)
        if not 0 < len(pictures) <= MAX_PHOTOS:
            raise InputError(f"--same-occluder takes from 1 to {MAX_PHOTOS} photos, not {len(pictures)}")
        self._require("--same-occluder", self.method.several_photos or len(pictures) == 1)
        photos = [self._flat.quieter(one) if self._flat else one for one in read_photos(self.read, pictures)]
        measurement = self.measurement(photos)
        physics = Physics(measurement.rig, samples_for(self.rig, self.method.sources)).to(measurement.photos.device)
        estimate = self.method(measurement, physics)
        if not isinstance(estimate, Estimate):
            raise InputError(f"method {self.name}: must return an Estimate, not {type(estimate).__name__}")
        occluder, emitters = estimate.mesh(self.rig), self._emitters(estimate, measurement)
        moved = [Diagnostic("moved", _MOVED.format(photos[index].name)) for index in estimate.left_out]
        estimate = replace(estimate, occluder=occluder, emitters=emitters, warnings=[*estimate.warnings, *moved])
        fits = physics(emitters, occluder) + (0 if estimate.backgrounds is None else estimate.backgrounds.detach())
        return [
            self._result(photo, measurement.selected(index), estimate, index, fits[index])
            for index, photo in enumerate(photos)
        ]

    def measurement(self, photos: list[Photo]) -> Measurement:
        """What the method is given for these photos, which a `PhotoReader` has read."""
        if len(self._pictures) > len(photos):
            raise InputError(
                f"--emitter names {len(self._pictures)} pictures for {len(photos)} photo{'s' * (len(photos) > 1)}: "
                "with --same-occluder, each is that of one photo, in order"
            )
        light = torch.from_numpy(np.stack([photo.light for photo in photos])).to(self.method.torch_device)
        gain = self._flat.gain_for(photos) if self._flat else None
        return Measurement.of(self.rig, light, valid_in(photos), [one for _, one in self._pictures], gain, self._dark)

    def _require(self, flag: str, served: bool) -> None:
        if not served:
            raise InputError(f"{flag}: not for {self.method.title or self.name}")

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
            light = light * self._flat.gain.to(light) if self._flat else light
            return light @ light.new_tensor(self.rig.wall.colour_mix).T

        def exposed(light: Any) -> np.ndarray:
            return (light.cpu().double() * one.exposure[0]).float().numpy()

        occluder, misfits, seen = estimate.mesh(self.rig), measure_misfits(one, fit, camera), exposed(camera(fit))
        clipped = None if one.mask is None else ~one.mask.cpu().numpy()
        warnings = check_photo(one, occluder, self.name == "known") + check_fit(misfits, estimate.poor_share)
        shown = {} if one.emitters[0] is None else {"emitter": self._pictures[index][0]}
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
            warnings=[*warnings, *estimate.warnings, *(self._flat.warnings if self._flat else ())],
            notes=[*photo.notes, *estimate.notes, *self._notes, *[_BLIND] * (self._blind and not shown)],
            settings=self.settings | self.read.settings | self._files | shown | {"weight": weight},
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
