"""The method for a known occluder: only the emitter is solved for."""

from pathlib import Path
from typing import Annotated, Self

import torch
from pydantic import Field

from softshadow.geometry.mesh import Mesh
from softshadow.inverse.emitter import EmitterTuning, Prior, fit_brightness, solve_emitter
from softshadow.inverse.estimate import Estimate
from softshadow.inverse.measurement import Measurement
from softshadow.inverse.methods.base import Method
from softshadow.io.meshes import read_occluder
from softshadow.physics.operator import Physics
from softshadow.rig import Rig


class EmitterMethod(Method):
    """A method that ends by solving for the emitter behind a mesh: see `solve_emitter` for the objective."""

    prior: Prior = "tv"
    weight: Annotated[float, Field(ge=1e-4, le=1e6)] | None = None
    emitter_tuning: EmitterTuning = Field(default=EmitterTuning(), exclude=True)

    def behind(self, occluder: Mesh, measurement: Measurement, physics: Physics) -> Estimate:
        matrix, photos = physics.matrix(occluder), map(measurement.selected, range(len(measurement)))
        fits = [
            solve_emitter(photo, matrix, self.prior, self.weight, self.emitter_tuning)
            if photo.emitters[0] is None
            else fit_brightness(photo, matrix, self.emitter_tuning)
            for photo in photos
        ]
        emitters, backgrounds, weights = zip(*fits, strict=True)
        return Estimate(occluder, torch.stack(emitters), torch.stack(backgrounds), weights=weights)


class Known(EmitterMethod):
    """Each photo by itself: `solve_emitter`, or for a known picture `fit_brightness`."""

    title = "a known occluder (--occluder)"
    several_photos = known_emitters = True

    occluder: Mesh | str | Path = Field(exclude=True)

    def prepared(self, rig: Rig) -> Self:
        return self.model_copy(update={"occluder": read_occluder(self.occluder, rig)})

    def __call__(self, measurement: Measurement, physics: Physics) -> Estimate:
        assert isinstance(self.occluder, Mesh), "`prepared` reads the file"
        return self.behind(self.occluder, measurement, physics)
