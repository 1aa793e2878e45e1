"""What a method gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from torch import Tensor

from softshadow.geometry.mesh import Mesh
from softshadow.inverse.diagnostics import POOR_SHARE, Diagnostic
from softshadow.physics.solid import Solid
from softshadow.physics.voxels import Voxels
from softshadow.rig import Rig


@dataclass(frozen=True)
class Alternative:
    """One of SSD's samples: a cloud (points, 3) in the rig's frame, and the share of the photo that it leaves over."""

    points: np.ndarray
    misfit: float


@dataclass(frozen=True)
class Estimate:
    """A method's answer, in its measurement's units: photos ≈ physics(emitters, occluder) + backgrounds."""

    occluder: Mesh | Solid | Voxels
    """In the rig's frame. The last two are meshed."""
    emitters: Tensor | np.ndarray
    """(count, emitter rows, emitter columns, 3), or one picture for one photo."""
    backgrounds: Tensor | None = None
    """Shaped as the photos."""
    points: np.ndarray | None = None
    uncertainty: dict[str, float] = field(default_factory=dict)
    """A standard deviation in metres for each of x, y, z and size that was estimated."""
    warnings: Sequence[Diagnostic] = ()
    notes: Sequence[str] = ()
    alternatives: Sequence[Alternative] = ()
    left_out: Sequence[int] = ()
    """The photos that did not count toward the occluder, since it had moved. They too have an emitter."""
    weights: Sequence[float | None] = ()
    """The weight that the emitter's prior had for each photo, where `--weight` can set it."""
    poor_share: float = POOR_SHARE
    """The share of the shadow that it may leave unexplained, before it is warned of as a poor fit."""

    def mesh(self, rig: Rig) -> Mesh:
        return self.occluder if isinstance(self.occluder, Mesh) else self.occluder.mesh(rig)
