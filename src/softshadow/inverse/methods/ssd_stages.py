"""SSD: the network guesses the whole scene, and a solid that starts from its guess is fitted to the photos."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from torch import Generator

from softshadow.geometry.mesh import Mesh
from softshadow.geometry.meshing import drawn_toward, mesh_cloud, poisson_mesh
from softshadow.geometry.unit_frame import to_unit_frame
from softshadow.inverse.diagnostics import check_region
from softshadow.inverse.estimate import Alternative, Estimate
from softshadow.inverse.measurement import Measurement
from softshadow.inverse.methods.solid import fit_solid
from softshadow.inverse.solid.balance import balanced
from softshadow.inverse.solid.fit import Fitter, Start
from softshadow.inverse.solid.start import guess_start
from softshadow.inverse.solid.trust import uncertainty
from softshadow.inverse.solid.tuning import QUICK, SolidTuning
from softshadow.inverse.standard import StandardFrame

if TYPE_CHECKING:
    from softshadow.inverse.methods.ssd import SSD

_DRAWS = 4
_QUICK_STEPS = 6  # of the sampler
_REACH = 0.2  # of a cloud's size: the points that draw an SDF's surface toward them
_KEPT = "Refinement explained the photo little better, so the network's guess was kept."


@dataclass(frozen=True)
class Shape:
    """A cloud (points, 3) and its surface, in one frame."""

    points: np.ndarray
    mesh: Mesh
    notes: list[str]


def draw_shape(options: "SSD", measurement: Measurement) -> Shape:
    """The paper's stage 1 alone: one cloud and its surface, in the unit frame."""
    generator = Generator().manual_seed(options.seed)
    guess = options.networks.first_guess(measurement.rig, measurement.photo, 1, generator, **_sampling(options))
    return _meshed(options, to_unit_frame(guess.clouds[0]).double().cpu().numpy())


def infer(options: "SSD", measurement: Measurement) -> Estimate:
    """The whole scene, by a network that has heads."""
    frame, size = StandardFrame(measurement), options.size and options.size / measurement.rig.distance
    estimate = frame.restored(_infer(options, frame.measurement, size))
    at_edge = check_region(measurement.rig, estimate.mesh(measurement.rig), estimate.uncertainty)
    return replace(estimate, warnings=[*estimate.warnings, *at_edge])


def _infer(options: "SSD", measurement: Measurement, size: float | None) -> Estimate:
    rig, tuning = measurement.rig, options.tuning or (QUICK if options.quick else SolidTuning())
    draws, generator = options.draws or (1 if options.quick else _DRAWS), Generator().manual_seed(options.seed)
    start, clouds = guess_start(options.networks, measurement, draws, generator, size, **_sampling(options))
    fitter, notes = Fitter(tuning, None, options.seed), []
    if fit := fit_solid(options, tuning, measurement, start) if options.refine == "joint" else None:
        shape = Shape(fit.mesh.surface_points(options.points), fit.mesh, [])
        if options.mesher or options.networks.sdf:
            shape = _meshed(options, fit.mesh.surface_points(len(start.cloud)))
    else:
        shape, notes = _meshed(options, start.cloud), [_KEPT] * (options.refine == "joint")
    if size:
        centre, factor = shape.mesh.centre, size / shape.mesh.size
        shape = Shape((shape.points - centre) * factor + centre, shape.mesh.placed(centre, size), shape.notes)
    photo, picture = measurement.selected(0), start.pictures[:1]
    drawn = [Alternative(one[::2], fitter.misfit(photo, Start(one, picture, start.slide_error))) for one in clouds]
    spread = uncertainty(rig, shape.mesh, start, fit)
    found = (
        fit.estimate if fit else Estimate(shape.mesh, *balanced(measurement, shape.mesh, start.pictures, True, tuning))
    )
    return replace(
        found,
        occluder=shape.mesh,
        points=shape.points,
        uncertainty={name: value for name, value in spread.items() if name != "size" or not size},
        notes=notes + shape.notes,
        alternatives=sorted(drawn, key=lambda alternative: alternative.misfit),
    )


def _sampling(options: "SSD") -> dict[str, Any]:
    steps = options.steps or (_QUICK_STEPS if options.quick and options.sampler == "dpm" else None)
    return {"points": options.points, "steps": steps, "sampler": options.sampler}


def _meshed(options: "SSD", cloud: np.ndarray) -> Shape:
    """Mesh a cloud as the options say, and keep as many of its points as they ask for."""
    points, sdf = np.random.default_rng(options.seed).permutation(cloud)[: options.points], options.networks.sdf
    if not sdf and options.mesher != "poisson":
        return Shape(points, mesh_cloud(cloud), [])
    low, high = np.quantile(points, [0.004, 0.996], axis=0)  # a stray point must not set the frame
    centre, size = (low + high) / 2, (high - low).max()
    unit = (points.clip(low, high) - centre) / size
    mesh = sdf.to(options.torch_device).mesh(unit) if sdf else poisson_mesh(unit)
    # A barely trained field may give a speck, or fill its whole cube.
    if mesh is not None and np.abs(mesh.bounds - [unit.min(axis=0), unit.max(axis=0)]).max() < 0.35:
        mesh = Mesh(mesh.vertices * size + centre, mesh.faces)
        return Shape(points, drawn_toward(mesh, cloud, _REACH * size) if sdf else mesh, [])
    note = (
        f"{'The SDF weights' if sdf else 'Poisson reconstruction'} gave no surface that follows the cloud, so it was "
        "meshed by a classical method, a level set of its density."
    )
    return Shape(points, mesh_cloud(cloud), [note])
