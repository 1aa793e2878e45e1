"""What is kept of a method's answer to one case, the same whether it came as objects or as files."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from softshadow import metrics
from softshadow.evaluation.baselines import SCORED_POINTS
from softshadow.geometry.mesh import Mesh
from softshadow.inverse.result import Reconstruction
from softshadow.physics.outline import cast_outline
from softshadow.rig import Rig
from softshadow.simulation import simulate


@dataclass(frozen=True)
class Outcome:
    """`points` and `outline` are None if no occluder was found. `warnings` are causes. `seconds` is processor time."""

    points: np.ndarray | None = None
    outline: np.ndarray | None = None
    emitter: np.ndarray | None = None
    misfit: float = 1.0  # no answer explains none of the photo
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0
    failure: str | None = None

    @classmethod
    def of(cls, rig: Rig, occluder: Mesh, **fields: Any) -> Self:
        if not len(occluder.faces):
            return cls(**fields)
        # A PLY file holds float32, and an answer must score the same from its file.
        written = Mesh(occluder.vertices.astype(np.float32).astype(np.float64), occluder.faces)
        return cls(written.surface_points(SCORED_POINTS), cast_outline(rig, written), **fields)


@dataclass(frozen=True)
class Finding:
    """A method's answer to one photo. `misfit` is the method's own, if it gave one."""

    occluder: Mesh
    emitter: np.ndarray
    misfit: float | None = None
    warnings: Sequence[str] = ()

    @classmethod
    def of(cls, result: Reconstruction) -> Self:
        return cls(result.occluder, result.emitter, result.misfits.result, [each.cause for each in result.warnings])


def gathered(rig: Rig, photo: np.ndarray, findings: Sequence[Finding]) -> Outcome:
    """The outcome of a case, from a finding for its photo or for each of its stack. The first gives the occluder."""
    occluder, photos = findings[0].occluder, photo.reshape(-1, *photo.shape[-3:])
    misfits = [
        exact_misfit(rig, occluder, finding.emitter, seen) if finding.misfit is None else finding.misfit
        for finding, seen in zip(findings, photos, strict=True)
    ]
    emitter = np.stack([finding.emitter for finding in findings]) if photo.ndim == 4 else findings[0].emitter
    warnings = list(dict.fromkeys(cause for finding in findings for cause in finding.warnings))
    return Outcome.of(rig, occluder, emitter=emitter, misfit=float(np.mean(misfits)), warnings=warnings)


def exact_misfit(rig: Rig, occluder: Mesh, emitter: np.ndarray, photo: np.ndarray) -> float:
    """What `simulate` leaves of the photo, with one gain a channel and no background. Negative light counts as none."""
    light = emitter.clip(0) / (max(emitter.max(), 0) or 1)
    fit = simulate(occluder if len(occluder.faces) else None, light, rig)
    return float(metrics.misfit(metrics.match_gain(fit, photo), photo))
