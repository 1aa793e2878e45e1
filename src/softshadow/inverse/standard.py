"""A frame in which rigs that differ only by their origin, their scale or a mirror are one and the same.

A descent magnifies rounding errors, so only identical numbers give identical answers.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import torch

from softshadow.geometry.mesh import Mesh
from softshadow.inverse.estimate import Estimate
from softshadow.inverse.measurement import Measurement
from softshadow.models.canonical import lies_left

_DIGITS = 7


class StandardFrame:
    """The emitter's centre is the origin, the distance is 1, and the wall lies to the right. `measurement` is in it."""

    def __init__(self, given: Measurement) -> None:
        rig = self._rig = given.rig
        self._mirrored = lies_left(rig, given.photos[0].cpu().numpy())
        self._scale = rig.distance * np.array([-1 if self._mirrored else 1, 1, 1])

        def edges(part: Any, axes: str) -> dict[str, list[float]]:
            along = {
                axis: (getattr(part, axis) - rig.emitter.centre[i]) / self._scale[i]
                for i, axis in enumerate("xyz")
                if axis in axes
            }
            return {axis: ends.round(_DIGITS).tolist() for axis, ends in along.items()}

        planes = {"emitter": edges(rig.emitter, "xz"), "wall": edges(rig.wall, "xz")}
        self.measurement = replace(
            given,
            rig=rig.replace(distance=1, occluder_region=edges(rig.occluder_region, "xyz"), **planes),
            photos=self._flipped(given.photos),
            mask=None if given.mask is None else self._flipped(given.mask[..., None])[..., 0],
            emitters=tuple(map(self._flipped, given.emitters)),
        )

    def restored(self, estimate: Estimate) -> Estimate:
        """An estimate that was made in this frame, in the rig's own."""
        mesh = estimate.mesh(self.measurement.rig)
        return replace(
            estimate,
            occluder=Mesh(self._points(mesh.vertices), mesh.faces[:, ::-1].copy() if self._mirrored else mesh.faces),
            emitters=self._flipped(torch.as_tensor(estimate.emitters)),
            backgrounds=self._flipped(estimate.backgrounds),
            points=None if estimate.points is None else self._points(estimate.points),
            uncertainty={name: spread * self._rig.distance for name, spread in estimate.uncertainty.items()},
            alternatives=[replace(one, points=self._points(one.points)) for one in estimate.alternatives],
        )

    def _points(self, points: np.ndarray) -> np.ndarray:
        return points * self._scale + self._rig.emitter.centre

    def _flipped(self, images: Any) -> Any:
        return images.flip(-2) if self._mirrored and images is not None else images
