"""One reconstruction against what is known to be true, scored as `evaluate` scores a case."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self, TypeAlias

import numpy as np

from softshadow.errors import InputError
from softshadow.evaluation.baselines import SCORED_POINTS, ellipsoid
from softshadow.evaluation.cases import Cases, Condition
from softshadow.evaluation.memory import Memory
from softshadow.evaluation.outcomes import Outcome
from softshadow.evaluation.scoring import EMITTER_SCORES, Scores, score_cases
from softshadow.geometry.mesh import Mesh
from softshadow.inverse.result import Reconstruction
from softshadow.io.meshes import MESH_SUFFIXES
from softshadow.io.photos import Picture, read_emitter
from softshadow.io.shards import Sample
from softshadow.physics.outline import cast_outline
from softshadow.rig import Rig
from softshadow.simulation import occluder_of

Known: TypeAlias = "Mesh | Picture"


@dataclass(frozen=True)
class Truth:
    """The true occluder, the true picture, or both."""

    occluder: Mesh | None
    emitter: np.ndarray | None

    @classmethod
    def read(cls, things: Sequence[Known], rig: Rig, photos: int = 1) -> list[Self | None]:
        """The truth of each photo. The meshes together are the occluder; the pictures are those of the first photos."""
        meshes = [thing for thing in things if _is_mesh(thing)]
        pictures = [read_emitter(thing, rig) for thing in things if not _is_mesh(thing)]  # type: ignore[arg-type]
        if len(pictures) > photos:
            raise InputError(f"--truth: names {len(pictures)} pictures, for {photos} photo{'s' * (photos > 1)}")
        occluder = occluder_of(meshes, rig) if meshes else None  # type: ignore[arg-type]
        known = [cls(occluder, picture / max(picture.max(), 1)) for picture in pictures]
        return [*known, *[None if occluder is None else cls(occluder, None)] * (photos - len(known))]

    def scores(self, result: Reconstruction) -> dict[str, Scores]:
        """Those that this truth allows, of the result and of each guess that ignores the photo."""
        rig, mesh = result.rig, self.occluder or ellipsoid(result.rig)
        emitter = np.ones_like(result.emitter) if self.emitter is None else self.emitter
        points, outline = mesh.surface_points(SCORED_POINTS, seed=1), cast_outline(rig, mesh)
        sample = Sample("photo", result.photo, emitter, points, np.zeros((0, 4)), {"shape": ""}, outline=outline)
        outcome = Outcome.of(rig, result.occluder, emitter=result.emitter)
        (case,) = score_cases(Cases(rig, [sample], Condition(snr=None), mesh.size), [outcome], Memory())

        def is_known(name: str) -> bool:
            return name != "misfit" and (self.emitter if name in EMITTER_SCORES else self.occluder) is not None

        kept = {guess: {name: each[name] for name in filter(is_known, each)} for guess, each in case.scores.items()}
        return {guess: each for guess, each in kept.items() if each}


def _is_mesh(thing: Known) -> bool:
    return isinstance(thing, Mesh) or (isinstance(thing, str | Path) and Path(thing).suffix.lower() in MESH_SUFFIXES)
