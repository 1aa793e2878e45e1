"""From a photo to a `Reconstruction`, by whichever method the inputs allow."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from softshadow.errors import InputError, require
from softshadow.geometry.mesh import NOTHING, Mesh
from softshadow.inverse import doubts
from softshadow.inverse.clipping import filled
from softshadow.inverse.emitter import EmitterFit, samples_for, solve_emitter, unmixed
from softshadow.inverse.linear import check_solvable
from softshadow.inverse.locate import Placement, locate
from softshadow.inverse.networks import Networks, load_networks
from softshadow.inverse.options import Options, choose_method
from softshadow.inverse.result import Alternative, Reconstruction
from softshadow.inverse.ssd import draw_shape, infer
from softshadow.inverse.voxels import fit_voxels
from softshadow.io.exposures import Exposures, PhotoOptions, PhotoReader
from softshadow.io.meshes import read_mesh, read_occluder
from softshadow.physics.transport import Transport
from softshadow.rig import Rig, load_rig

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
    are those of `Options` and `PhotoOptions`; with `average`, `photo` may be a list of exposures.
    """
    return Reconstructor(rig, occluder, checkpoint, sdf_checkpoint, progress, **options)(photo)


@dataclass(frozen=True)
class _Scene:
    """What a method found."""

    occluder: Mesh
    light: EmitterFit
    points: np.ndarray | None = None
    uncertainty: dict[str, float] = field(default_factory=dict)
    warnings: list[doubts.Doubt] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    alternatives: list[Alternative] = field(default_factory=list)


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
        self.options, self._progress = Options.checked(**options), progress
        self._files = {"occluder": occluder, "checkpoint": checkpoint, "sdf_checkpoint": sdf_checkpoint}
        asked = choose_method(self.options, occluder is not None, checkpoint is not None, sdf_checkpoint is not None)
        self.rig, self.networks = load_rig(rig), None
        if asked in ("auto", "ssd"):
            if self.options.mesher == "poisson":
                require("open3d", "factory")
            with_sdf = self.options.mesher == "sdf" or sdf_checkpoint is not None
            self.networks = load_networks(checkpoint, sdf_checkpoint, with_sdf)
            if checkpoint and rig is None:
                self.rig = self.networks.rig
        check_solvable(self.rig, rig if isinstance(rig, str | Path) else "rig")
        self._read = PhotoReader(self.rig, **reading)
        self._notes: list[str] = []
        self._shape = None if occluder is None else self._read_shape(occluder)
        if self.options.size:
            _check_fits(self.options.size, self.rig, "size")
        if self.networks and (differences := self.networks.differences(self.rig)):
            weights = f"{checkpoint} was" if checkpoint else "the shipped weights were"
            reason = (
                f"{weights} trained for another rig ({'; '.join(differences[:3])}). "
                "To adapt them to this one, run: softshadow adapt --rig RIG --out DIR"
            )
            if asked == "ssd":
                raise InputError(reason)
            self.networks = None
            self._notes.append(f"The voxel method was used, since {reason}")

    def __call__(self, picture: Exposures) -> Reconstruction:
        taken, device = self._read(picture), self.options.torch_device
        # Squares of very large or small values would leave float32.
        exposure = np.abs(taken.light).max()
        clipped = torch.from_numpy(taken.clipped).to(device) if taken.clipped.any() else None
        photo = filled(self.rig, torch.from_numpy(taken.light / exposure).to(device), clipped)
        method: Any
        if self.networks:
            method, scene = "ssd", self._ssd(self.networks, photo, clipped)
        elif self._shape is None:
            method, scene = "voxel", self._voxel(photo, clipped)
        elif self.options.locate:
            placement = self._locate(photo, clipped, self._shape, self.options.fit_size)
            method, scene = "located", self._located(photo, clipped, placement)
        else:
            method, scene = "known", _Scene(self._shape, self._emitter(photo, clipped, self._shape))

        misfits = doubts.measure_misfits(self.rig, photo, scene.light.fit, clipped)
        warnings = doubts.photo_doubts(self.rig, photo, scene.occluder, method == "known", clipped)
        fit = scene.light.fit.cpu().numpy() * exposure
        files = {name: str(path) for name, path in self._files.items() if isinstance(path, str | Path)}
        return Reconstruction(
            method=method,
            rig=self.rig,
            photo=np.where(taken.clipped[..., None], fit, taken.light),
            emitter=scene.light.emitter.cpu().numpy() * exposure,
            occluder=scene.occluder,
            points=scene.points,
            fit=fit,
            misfits=misfits,
            uncertainty=scene.uncertainty,
            warnings=warnings + doubts.fit_doubts(misfits) + scene.warnings,
            notes=taken.notes + self._notes + scene.notes + ([_BLIND] if self._shape is None else []),
            settings=self.options.model_dump(mode="json")
            | self._read.settings
            | files
            | {"weight": scene.light.weight},
            alternatives=scene.alternatives,
            clipped=None if clipped is None else taken.clipped,
        )

    def _emitter(self, photo: Tensor, clipped: Tensor | None, occluder: Mesh) -> EmitterFit:
        transport = Transport(self.rig, occluder, samples_for(self.rig))
        return solve_emitter(transport, photo, self.options.prior, self.options.weight, clipped)

    def _locate(self, photo: Tensor, clipped: Tensor | None, shape: Mesh, fit_size: bool) -> Placement:
        return locate(
            self.rig, photo, shape, fit_size=fit_size, exact=not self.networks, progress=self._progress, clipped=clipped
        )

    def _located(self, photo: Tensor, clipped: Tensor | None, placement: Placement) -> _Scene:
        warnings = doubts.edge_doubts(doubts.sides_crossed(self.rig, placement.occluder))
        return _Scene(
            placement.occluder, self._emitter(photo, clipped, placement.occluder), None, placement.uncertainty, warnings
        )

    def _ssd(self, networks: Networks, photo: Tensor, clipped: Tensor | None) -> _Scene:
        if not networks.has_heads or self.options.refine == "paper":
            return self._paper(networks, photo, clipped)
        found = infer(networks, self.rig, photo, clipped, self.options, self._progress)
        shape = found.shape
        warnings = networks.doubts() + doubts.edge_doubts(doubts.sides_crossed(self.rig, shape.mesh))
        return _Scene(
            shape.mesh,
            found.light,
            shape.points,
            found.uncertainty,
            warnings,
            found.notes + shape.notes,
            found.alternatives,
        )

    def _paper(self, networks: Networks, photo: Tensor, clipped: Tensor | None) -> _Scene:
        """The paper's three stages: draw a shape, locate it, and solve for the emitter behind it."""
        shape = draw_shape(networks, self.rig, photo, self.options)
        sized = shape.mesh.placed(np.zeros(3), self.options.size)
        scene = self._located(photo, clipped, self._locate(photo, clipped, sized, fit_size=self.options.size is None))
        points = (shape.points - shape.mesh.centre) * scene.occluder.size / shape.mesh.size + scene.occluder.centre
        return replace(scene, points=points, warnings=networks.doubts() + scene.warnings, notes=shape.notes)

    def _voxel(self, photo: Tensor, clipped: Tensor | None) -> _Scene:
        if not doubts.has_shadow(self.rig, unmixed(photo, self.rig), clipped):
            return _Scene(NOTHING, self._emitter(photo, clipped, NOTHING))
        found = fit_voxels(self.rig, photo, self.options, self._progress, clipped)
        return _Scene(found.occluder, found.light, warnings=doubts.edge_doubts(found.sides), notes=found.notes)

    def _read_shape(self, occluder: Mesh | str | Path) -> Mesh:
        if not self.options.locate:
            return read_occluder(occluder, self.rig)
        name, shape = ("occluder", occluder) if isinstance(occluder, Mesh) else (occluder, read_mesh(occluder))
        if not (len(shape.faces) and np.isfinite(shape.vertices).all() and shape.size > 0):
            raise InputError(f"{name}: has no surface, or coordinates that are not finite")
        if not self.options.fit_size:
            _check_fits(shape.size, self.rig, name)
        return shape


def _check_fits(size: float, rig: Rig, name: str | Path) -> None:
    longest = (rig.occluder_region.high - rig.occluder_region.low).max()
    if size > 1.2 * longest:
        raise InputError(
            f"{name}: {size:g} m is longer than the occluder region ({longest:g} m): lengths are in metres, "
            "not millimetres"
        )
