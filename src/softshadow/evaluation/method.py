"""One of softshadow's methods under test: what it answers, and the record of what it was."""

import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import torch

from softshadow.errors import InputError
from softshadow.evaluation.cases import Cases
from softshadow.evaluation.memory import Memory
from softshadow.evaluation.outcomes import Finding, Outcome, gathered
from softshadow.evaluation.scoring import RESULT, Evaluation, score_cases
from softshadow.factory.workers import MAX_WORKERS, WORKER_BYTES, local_workers
from softshadow.inverse.measurement import Measurement
from softshadow.inverse.methods import METHODS
from softshadow.inverse.methods.ssd import SSD
from softshadow.inverse.methods.ssd_stages import draw_shape
from softshadow.inverse.pipeline import Reconstructor
from softshadow.io.checkpoints import Kind, shipped
from softshadow.io.shards import Sample, measure
from softshadow.rig import Rig
from softshadow.runtime import children
from softshadow.runtime.progress import Progress

_SOLVER = children.Role("the method", __name__, resident=WORKER_BYTES)
_PATIENCE = 86_400  # seconds for one case


class Method:
    """`options` are those of `reconstruct`. `shape_only` stops SSD after its first stage.

    `timed` adds each reconstruction's processor time to its scores. More than one of `workers` are child processes, of
    one thread each.
    """

    def __init__(
        self,
        rig: Rig | None,
        checkpoint: str | Path | None = None,
        sdf_checkpoint: str | Path | None = None,
        shape_only: bool = False,
        timed: bool = False,
        workers: int = 1,
        **options: Any,
    ) -> None:
        check_workers(workers)
        if (checkpoint or shape_only) and options.get("method", "auto") == "auto":
            options["method"] = "ssd"  # scores of the voxel method must never pass for the checkpoint's
        self._reconstruct = Reconstructor(rig, None, checkpoint, sdf_checkpoint, **options)
        self._shape_only, self._timed, self._workers = shape_only, timed, workers
        self.rig, networks = self._reconstruct.rig, self._reconstruct.networks
        if shape_only and not networks:
            raise InputError("--shape-only is for SSD")
        self.name = self._reconstruct.name
        self._arguments = (checkpoint, sdf_checkpoint, shape_only), options
        if self.name in METHODS:  # a scene in another rig must not fall to another method
            options["method"] = self.name
        self.settings: dict[str, Any] = dict(self._reconstruct.settings)
        self.settings |= {"method": self.name, "shape_only": shape_only}
        if networks:
            fitted = networks.has_heads and self.settings["refine"] == "joint"
            self.settings["mesher"] = self.settings["mesher"] or (
                "sdf" if networks.sdf else "solid" if fitted else "density"
            )
            self.settings |= _weights("checkpoint", checkpoint, "ssd")
            self.settings |= _weights("sdf_checkpoint", sdf_checkpoint, "sdf") if networks.sdf else {}

    def evaluate(self, cases: Cases, memory: Memory, progress: Progress, title: str) -> Evaluation:
        """Reconstruct the cases that `memory` lacks, and score them all."""
        # Weights count by their digests, wherever they lie.
        method = {name: value for name, value in self.settings.items() if not name.endswith("checkpoint")}
        method |= {name: repr(value) for name, value in self._arguments[1].items() if name.endswith("tuning")}
        added = cases.condition.settings
        answers = memory if self.name in METHODS else Memory()  # a user's method may have changed since

        def outcome(sample: Sample) -> Outcome:
            # The clean photo is the key, since the rounding of the noise's level varies with the thread count.
            rig, seen = cases.rig_of(sample), cases.condition.applied(sample).photo
            key = rig.to_dict(), method, sample.photo, added, sample.key if added else ""
            return Outcome(**answers.recall("answer", key, lambda: vars(answer(seen, rig))))

        with self._answering() as (answer, each):
            outcomes = list(progress.over(each(outcome, cases.samples), title, "case", len(cases.samples), leave=True))
        scored = score_cases(cases, outcomes, memory, self._shape_only)
        if self._timed:
            for case, found in zip(scored, outcomes, strict=True):
                case.scores[RESULT]["cpu_seconds"] = found.seconds
        return Evaluation(self.rig, scored, (cases.facts or {}) | {"settings": self.settings | added})

    @contextmanager
    def _answering(self) -> Iterator[tuple[Callable[[np.ndarray, Rig], Outcome], Callable[..., Iterator[Outcome]]]]:
        """A function that answers a photo, and the `map` to call it under."""
        if self._workers == 1:
            yield self._answer, map
            return

        def answer(photo: np.ndarray, rig: Rig) -> Outcome:
            try:
                return children.call(_SOLVER, scratch, _PATIENCE, _answer_in_child, arguments, photo, rig)
            except children.Fault as fault:
                raise InputError(f"a case cannot be reconstructed: {fault}") from None

        arguments = pickle.dumps(self._arguments)
        with children.workspace() as scratch, local_workers(self._workers, scratch) as pool:
            yield answer, lambda job, items: (result for _, result in pool.map(job, items, ahead=8))

    def _answer(self, photo: np.ndarray, rig: Rig) -> Outcome:
        if rig != self.rig:
            return Method(rig, *self._arguments[0], **self._arguments[1])._answer(photo, rig)
        method, start = self._reconstruct, time.process_time()
        if self._shape_only and isinstance(method.method, SSD):
            seen = torch.from_numpy(photo.reshape(-1, *photo.shape[-3:])[0]).to(method.method.torch_device)
            mesh = draw_shape(method.method, Measurement.of(rig, seen)).mesh
            return Outcome.of(rig, mesh, seconds=time.process_time() - start)
        results = method.together(list(photo) if photo.ndim == 4 else [photo])
        seconds = time.process_time() - start
        return replace(gathered(rig, photo, list(map(Finding.of, results))), seconds=seconds)


def check_workers(workers: int) -> None:
    if not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"workers = {workers}: must be from 1 to {MAX_WORKERS}")


@lru_cache(maxsize=1)
def _method_in_child(arguments: bytes, rig: Rig) -> Method:
    positional, options = pickle.loads(arguments)
    return Method(rig, *positional, **options)


def _answer_in_child(arguments: bytes, photo: np.ndarray, rig: Rig) -> Outcome:
    return _method_in_child(arguments, rig)._answer(photo, rig)


def _weights(name: str, path: str | Path | None, kind: Kind) -> dict[str, str]:
    return {name: str(path or "shipped"), f"{name}_sha256": measure(path or shipped(kind))[1]}
