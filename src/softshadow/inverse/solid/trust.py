"""How far a guessed or fitted occluder may be from the truth. The constants were set on validation scenes."""

import numpy as np

from softshadow.geometry.mesh import Mesh
from softshadow.geometry.rays import emitter_sides
from softshadow.inverse.solid.fit import SolidFit, Start
from softshadow.rig import Rig

_SLIDE_SHARE = 1.1, 1.5  # a slide's deviation over its expected error: in a dark room, and otherwise
_DISAGREEMENT = 0.25, 0.25, 0.25, 0.4  # the shares of the way from the guess to the fit that may be wrong
_SHAPE_ERROR = 0.045, 0.08, 0.045, 0.11  # of x, y, z and the size, as shares of the size: parts are lost or invented


def uncertainty(rig: Rig, mesh: Mesh, start: Start, fit: SolidFit | None) -> dict[str, float]:
    """Standard deviations in metres of the centre and the longest side of the occluder's bounding box."""
    offset, size = mesh.centre - rig.emitter.centre, mesh.size
    slide = start.slide_error * _SLIDE_SHARE[fit is None or fit.stray] * (1 - offset[1] / rig.distance)
    up, across = slide[:2] * emitter_sides(rig)
    low, high = np.quantile(start.cloud, [0.005, 0.995], axis=0)
    errors = [
        [across, 0, up, 0],
        slide[2] * np.append(offset, size),
        np.append(mesh.centre - (low + high) / 2, size - (high - low).max()) * _DISAGREEMENT,
        size * np.array(_SHAPE_ERROR),
    ]
    return dict(zip(("x", "y", "z", "size"), np.linalg.norm(np.array(errors), axis=0).tolist(), strict=True))
