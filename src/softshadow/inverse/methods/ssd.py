"""The SSD method: its options, its networks, and the choice between its own stages and the paper's."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from softshadow.errors import InputError, require
from softshadow.inverse.estimate import Estimate
from softshadow.inverse.measurement import Measurement
from softshadow.inverse.methods.base import OtherRig
from softshadow.inverse.methods.known import EmitterMethod
from softshadow.inverse.methods.located import Located, check_size
from softshadow.inverse.methods.ssd_stages import draw_shape, infer
from softshadow.inverse.networks import Networks, load_networks
from softshadow.inverse.solid.tuning import SolidTuning
from softshadow.physics.operator import Physics
from softshadow.rig import Rig
from softshadow.runtime.threads import single_threaded

MAX_POINTS = 100_000


class SSD(EmitterMethod):
    """Soft shadow diffusion. `prior` and `weight` are for the paper's stages."""

    title = "SSD"
    several_photos = known_emitters = True

    checkpoint: str | Path | None = Field(default=None, exclude=True)
    sdf_checkpoint: str | Path | None = Field(default=None, exclude=True)
    size: Annotated[float, Field(gt=0)] | None = None
    quick: bool = False
    draws: Annotated[int, Field(ge=1, le=64)] | None = None
    refine: Literal["joint", "none", "paper"] = "joint"
    mesher: Literal["density", "sdf", "poisson"] | None = None
    points: Annotated[int, Field(ge=64, le=MAX_POINTS)] = 2048
    steps: Annotated[int, Field(ge=1)] | None = None
    sampler: Literal["dpm", "ddim", "ancestral"] = "dpm"
    tuning: SolidTuning | None = Field(default=None, exclude=True)

    @cached_property
    def networks(self) -> Networks:
        if self.sdf_checkpoint and self.mesher not in (None, "sdf"):
            raise InputError("--sdf-checkpoint is for --mesher sdf")
        return load_networks(self.checkpoint, self.sdf_checkpoint, self.mesher == "sdf" or bool(self.sdf_checkpoint))

    @property
    def sources(self) -> int:
        return super().sources // (2 if self.quick else 1)

    def default_rig(self) -> Rig | None:
        return self.networks.rig if self.checkpoint else None

    def prepared(self, rig: Rig) -> Self:
        given = self.model_dump(exclude_defaults=True).keys()
        if given & {"prior", "weight"} and self.refine != "paper":
            raise InputError("--prior and --weight are for a known occluder, or for SSD with --refine paper")
        if self.mesher == "poisson":
            require("open3d", "factory")
        if self.size:
            check_size(self.size, rig, "size")
        if objection := self.networks.objection(rig):
            raise (InputError if self.checkpoint or given & {"size", "refine", "mesher", "draws"} else OtherRig)(
                f"{self.checkpoint or 'the shipped weights'} cannot serve this rig: {objection}. "
                "To adapt them to it, run: softshadow adapt --rig RIG --out DIR"
            )
        return self

    @single_threaded()
    def __call__(self, measurement: Measurement, physics: Physics) -> Estimate:
        paper = self.refine == "paper" or not self.networks.has_heads
        if (paper or self.refine == "none") and (len(measurement) > 1 or measurement.emitters[0] is not None):
            raise InputError("--same-occluder and --emitter are for --refine joint, with weights that have heads")
        estimate = self._paper(measurement, physics) if paper else infer(self, measurement)
        return replace(estimate, warnings=[*self.networks.diagnostics(), *estimate.warnings])

    def _paper(self, measurement: Measurement, physics: Physics) -> Estimate:
        """The paper's three stages: draw a shape, locate it, and solve for the emitter behind it."""
        shape = draw_shape(self, measurement)
        shared = {name: getattr(self, name) for name in EmitterMethod.model_fields}
        sized = shape.mesh.placed(np.zeros(3), self.size)
        found = Located(occluder=sized, locate=True, fit_size=not self.size, exact=False, **shared)(
            measurement, physics
        )
        mesh = found.mesh(measurement.rig)
        points = (shape.points - shape.mesh.centre) * mesh.size / shape.mesh.size + mesh.centre
        return replace(found, points=points, notes=shape.notes)
