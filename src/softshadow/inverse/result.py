"""What a reconstruction gives."""

from dataclasses import asdict, dataclass, field
from importlib import import_module
from importlib.metadata import version
from typing import Any

import numpy as np

from softshadow.geometry.mesh import Mesh
from softshadow.inverse.diagnostics import Diagnostic, Misfits, verdict
from softshadow.inverse.estimate import Alternative
from softshadow.rig import Rig

REPORT_VERSION = 1


@dataclass(frozen=True)
class Reconstruction:
    """The hidden scene, and how far to trust it. Images are linear float32, at the photo's exposure."""

    method: str
    """`known`, `located`, `ssd`, `solid`, `voxel`, or the name of a method of your own."""
    rig: Rig
    photo: np.ndarray
    emitter: np.ndarray
    occluder: Mesh
    """In the rig's frame. It has no faces if the photo shows no occluder."""
    points: np.ndarray | None
    """SSD's cloud, (points, 3) in the rig's frame."""
    fit: np.ndarray
    """The photo that this scene and the estimated background would give."""
    misfits: Misfits
    uncertainty: dict[str, float]
    """Where the occluder was located: a standard deviation in metres for x, y, z and, if it was free, size."""
    warnings: list[Diagnostic]
    notes: list[str]
    settings: dict[str, Any]
    alternatives: list[Alternative] = field(default_factory=list)
    """The clouds that SSD drew, the best fitting first."""
    clipped: np.ndarray | None = None
    """The (rows, columns) mask of the pixels that were left out, if any were. There, `photo` holds the fit."""

    @property
    def trust(self) -> str:
        """How far to trust the result, and why, in a sentence."""
        return verdict(self.misfits, self.warnings, self.uncertainty)

    def _repr_html_(self) -> str:
        """Jupyter asks the object itself, so this alone calls a later layer."""
        return import_module("softshadow.report.notebook").reconstruction_html(self)

    def summary(self) -> dict[str, Any]:
        """All but the arrays, as plain values: the content of `report.json`."""
        found = len(self.occluder.faces) > 0
        return {
            "version": REPORT_VERSION,
            "method": self.method,
            "misfit": self.misfits.result,
            "noise": self.misfits.noise,
            "misfit_without_occluder": self.misfits.without_occluder,
            "clipped_pixels": 0 if self.clipped is None else int(self.clipped.sum()),
            "occluder": {"centre": self.occluder.centre.tolist(), "size": self.occluder.size} if found else None,
            "uncertainty": self.uncertainty,
            "trust": self.trust,
            "warnings": [asdict(warning) for warning in self.warnings],
            "notes": self.notes,
            "settings": self.settings,
            "rig": self.rig.to_dict(),
            "softshadow": version("softshadow"),
        }
