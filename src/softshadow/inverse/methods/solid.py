"""The solid fit without a network's guess: it starts from the voxel method's answer."""

from dataclasses import replace
from functools import cache

import numpy as np
import torch
from pydantic import Field

from softshadow.inverse.diagnostics import check_region
from softshadow.inverse.estimate import Estimate
from softshadow.inverse.measurement import Measurement
from softshadow.inverse.methods.base import Method
from softshadow.inverse.methods.known import Known
from softshadow.inverse.methods.voxel import Voxel
from softshadow.inverse.solid.fit import Fitter, SolidFit, Start
from softshadow.inverse.solid.pictures import redrawn
from softshadow.inverse.solid.trust import uncertainty
from softshadow.inverse.solid.tuning import SolidTuning
from softshadow.models.loading import load_lifting
from softshadow.physics.operator import Physics
from softshadow.runtime.threads import single_threaded

_SLIDE_ERROR = 0.06, 0.06, 0.12  # the voxel method's: shares of the emitter's sides, and the logarithm of a zoom
_POINTS = 4096
_lifting = cache(load_lifting)


class SolidFromVoxels(Method):
    """The objective is that of `inverse.solid.descent.Descent`."""

    title = "the solid fit"
    several_photos = known_emitters = True

    tuning: SolidTuning | None = Field(default=None, exclude=True)

    @single_threaded()
    def __call__(self, measurement: Measurement, physics: Physics) -> Estimate:
        rig, first = measurement.rig, replace(measurement.selected(0), emitters=(None,))
        found = Voxel(seed=self.seed, device=self.device, progress=self.progress)(first, physics)
        mesh, picture = found.mesh(rig), torch.as_tensor(found.emitters).to(first.photos)
        picture = redrawn(picture.reshape(1, *picture.shape[-3:]).movedim(-1, 1), rig.emitter.pixels)
        pictures = torch.cat([picture, *[torch.ones_like(picture)] * (len(measurement) - 1)])
        if len(mesh.faces):
            start = Start(mesh.surface_points(_POINTS), pictures, np.array(_SLIDE_ERROR))
            if fit := fit_solid(self, self.tuning or SolidTuning(), measurement, start):
                spread = uncertainty(rig, fit.mesh, start, fit)
                warnings = [*fit.estimate.warnings, *check_region(rig, fit.mesh, spread)]
                return replace(fit.estimate, uncertainty=spread, warnings=warnings)
        return found if len(measurement) == 1 else Known(occluder=mesh)(measurement, physics)


def fit_solid(method: Method, tuning: SolidTuning, measurement: Measurement, start: Start) -> SolidFit | None:
    """With a method's seed and progress."""
    with method.bar("fitting a solid", sum(stage.rounds * stage.steps for stage in tuning.stages), " steps") as bar:

        def advance() -> None:
            bar.total = max(bar.total, bar.n + 1)  # some photos have a stage done again
            bar.update()

        return Fitter(tuning, _lifting(), method.seed, advance)(measurement, start)
