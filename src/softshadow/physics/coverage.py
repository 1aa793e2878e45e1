"""Which part of space casts a shadow on the wall: the paper's computational field of view (section 2.1)."""

from dataclasses import dataclass

import numpy as np

from softshadow.rig import Rig, cell_centres

_SIDES = ("left", "right"), ("bottom", "top")
_DEPTHS = 512


@dataclass(frozen=True)
class Coverage:
    """Shares of the occluder region's volume.

    `unseen` casts no shadow on the wall from any point of the emitter, and `unseen_from_centre` none from its centre.
    `overhang` says how far, in metres, the region sticks out of the field of view on each side where it does.
    """

    unseen: float
    unseen_from_centre: float
    overhang: dict[str, float]


def field_of_view(rig: Rig, depths: np.ndarray, from_centre: bool = False) -> np.ndarray:
    """(depths, 2, 2): the low and high x, then z, between which a point shadows some ray from emitter to wall."""
    emitter = rig.emitter.centre[::2, None] if from_centre else np.array([rig.emitter.x, rig.emitter.z])
    return emitter + (np.array([rig.wall.x, rig.wall.z]) - emitter) * depths[:, None, None] / rig.distance


def coverage(rig: Rig) -> Coverage:
    region = rig.occluder_region
    edges = np.array([region.x, region.z])

    def unseen(from_centre: bool) -> float:
        seen = field_of_view(rig, cell_centres(region.y, _DEPTHS), from_centre).clip(edges[:, :1], edges[:, 1:])
        return float(1 - (np.diff(seen) / np.diff(edges)).prod(axis=1).mean())

    beyond = ((edges - field_of_view(rig, np.array(region.y))) * [-1, 1]).max(axis=0)
    overhang = {_SIDES[axis][end]: float(beyond[axis, end]) for axis, end in np.argwhere(beyond > 0)}
    return Coverage(unseen(False), unseen(True), overhang)
