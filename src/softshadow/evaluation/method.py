"""A way to reconstruct, under test: what it is given, what it answers, and the record of what it was."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from softshadow.errors import InputError
from softshadow.evaluation import baselines
from softshadow.evaluation.memory import Memory, digest
from softshadow.evaluation.scoring import Answer, Evaluation, Outcome, score_cases
from softshadow.inverse.measurement import Measurement
from softshadow.inverse.methods.ssd import SSD
from softshadow.inverse.pipeline import Reconstructor
from softshadow.inverse.ssd import draw_shape
from softshadow.io.checkpoints import Kind, shipped
from softshadow.io.shards import Sample, measure
from softshadow.physics.sensor import degrade
from softshadow.rig import Rig
from softshadow.runtime.progress import Progress

DEFAULT_SNR = 50.0


@dataclass(frozen=True)
class Condition:
    """The noise and the background that are added to a photo, in dB."""

    snr: float | None = DEFAULT_SNR
    sbr: float | None = None

    @property
    def ratios(self) -> dict[str, float]:
        return {name: float(ratio) for name, ratio in vars(self).items() if ratio not in (None, math.inf)}

    def applied(self, sample: Sample) -> Sample:
        """The draw depends on the case alone, so that every method sees the same photo, in a run of any length."""
        generator = torch.Generator().manual_seed(int(digest([sample.key])[:15], 16))
        return replace(sample, photo=degrade(torch.from_numpy(sample.photo), self.snr, self.sbr, generator).numpy())


class Method:
    """`options` are those of `reconstruct`. `shape_only` stops SSD after its first stage.

    `timed` adds each reconstruction's processor time to its scores.
    """

    def __init__(
        self,
        rig: Rig | None,
        checkpoint: str | Path | None = None,
        sdf_checkpoint: str | Path | None = None,
        shape_only: bool = False,
        timed: bool = False,
        **options: Any,
    ) -> None:
        if (checkpoint or shape_only) and options.get("method", "auto") == "auto":
            options["method"] = "ssd"  # scores of the voxel method must never pass for the checkpoint's
        self._reconstruct = Reconstructor(rig, None, checkpoint, sdf_checkpoint, **options)
        self._shape_only, self._timed = shape_only, timed
        self.rig, networks = self._reconstruct.rig, self._reconstruct.networks
        if shape_only and not networks:
            raise InputError("--shape-only is for SSD")
        self.name = self._reconstruct.name
        self.settings: dict[str, Any] = dict(self._reconstruct.settings)
        self.settings |= {"method": self.name, "shape_only": shape_only}
        if networks:
            self.settings["mesher"] = self.settings["mesher"] or ("sdf" if networks.sdf else "density")
            self.settings |= _weights("checkpoint", checkpoint, "ssd")
            self.settings |= _weights("sdf_checkpoint", sdf_checkpoint, "sdf") if networks.sdf else {}

    def evaluate(
        self, samples: Sequence[Sample], condition: Condition, memory: Memory, progress: Progress, title: str
    ) -> Evaluation:
        """Reconstruct the samples that `memory` lacks, and score them all."""
        # Weights count by their digests, wherever they lie.
        method = {name: value for name, value in self.settings.items() if not name.endswith("checkpoint")}
        seen, outcomes = [condition.applied(sample) for sample in samples], []
        with progress.bar(title, len(samples), "case") as bar:
            for sample, degraded in zip(samples, seen, strict=True):
                # The clean photo is the key, since the rounding of the noise's level varies with the thread count.
                key = self.rig.to_dict(), method, sample.photo, condition.ratios, sample.key if condition.ratios else ""
                found = memory.recall("answer", key, partial(self._answer, degraded.photo))
                answer = Answer(found["points"], found["emitter"], placed=not self._shape_only)
                scores = found["scores"] | ({"cpu_seconds": found["seconds"]} if self._timed else {})
                outcomes.append(Outcome(answer, scores, found["warnings"]))
                bar.update()
        cases = score_cases(self.rig, seen, outcomes, memory)
        return Evaluation(self.rig, cases, {"settings": self.settings | condition.ratios})

    def _answer(self, photo: np.ndarray) -> dict[str, Any]:
        method, start = self._reconstruct, time.process_time()
        found: dict[str, Any] = {"emitter": None, "scores": {}, "warnings": []}
        if self._shape_only and isinstance(method.method, SSD):
            seen = torch.from_numpy(photo).to(method.method.torch_device)
            mesh = draw_shape(method.method, Measurement.of(self.rig, seen)).mesh
        else:
            result = method(photo)
            mesh, warnings = result.occluder, [doubt.cause for doubt in result.warnings]
            found = {"emitter": result.emitter, "scores": {"misfit": result.misfits.result}, "warnings": warnings}
        seconds = time.process_time() - start
        # Finding no occluder is a wrong answer, which must count: it is scored as the fixed guess.
        points = (
            mesh.surface_points(baselines.SCORED_POINTS) if len(mesh.faces) else baselines.ellipsoid_points(self.rig)
        )
        return found | {"points": points, "seconds": seconds}


def _weights(name: str, path: str | Path | None, kind: Kind) -> dict[str, str]:
    return {name: str(path or "shipped"), f"{name}_sha256": measure(path or shipped(kind))[1]}
