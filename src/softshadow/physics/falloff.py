"""The light that one source point sends to one wall point when nothing is in the way: the paper's equation 1.

Each factor is plain arithmetic, so it takes floats, arrays or tensors, and gradients pass through it.
"""

from typing import Any, TypeVar

import numpy as np

from softshadow.rig import Rig, cell_centres

Values = TypeVar("Values", bound=Any)


def spread(offset: Values, distance: Any, quartic: bool) -> Values:
    """One axis's share of the falloff's denominator: `falloff` adds those of x and z."""
    return offset**4 + distance**4 / 2 if quartic else offset**2 + distance**2 / 2


def falloff(dx: Values, dz: Values, distance: Any, quartic: bool) -> Values:
    """D²/(dx² + dz² + D²)², or the D²/(dx⁴ + dz⁴ + D⁴) of the authors' code."""
    total = spread(dx, distance, quartic) + spread(dz, distance, quartic)
    return distance**2 / (total if quartic else total**2)


def view_dimming(offset: Values, distance: Any, exponent: Any) -> Values:
    """cos(atan(offset / distance)) ** exponent: how a monitor dims with angle along one axis."""
    return (1 + (offset / distance) ** 2) ** (-exponent / 2)


def bare_light(rig: Rig) -> np.ndarray:
    """From each emitter pixel to each wall pixel, up to a constant: (wall rows, wall columns, rows, columns)."""
    (x, z), (source_x, source_z), exponents = rig.wall_points(), rig.source_points(), rig.emitter.view_exponents
    dx, dz = (x[:, None] - source_x)[None, :, None, :], (z[:, None] - source_z)[:, None, :, None]
    dimming = view_dimming(dx, rig.distance, exponents.horizontal) * view_dimming(dz, rig.distance, exponents.vertical)
    return dimming * falloff(dx, dz, rig.distance, rig.emitter.falloff == "quartic")


def with_other_falloff(rig: Rig) -> Rig:
    return rig.replace(emitter={"falloff": "lambertian" if rig.emitter.falloff == "quartic" else "quartic"})


def corner_share(pixels: tuple[int, int]) -> np.ndarray:
    """(u² + w²)/2 at each pixel, from 0 in the centre to 1 at the corners. Vignetting v leaves 1 − v times this."""
    w, u = (cell_centres((-1, 1), count) for count in pixels)
    return (u**2 + w[:, None] ** 2) / 2


def vignetting(rig: Rig) -> np.ndarray:
    """The share of light that the lens keeps at each wall pixel, (rows, columns)."""
    return 1 - rig.wall.vignetting * corner_share(rig.wall.pixels)
