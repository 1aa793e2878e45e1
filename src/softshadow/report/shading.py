"""Meshes as shaded surfaces: smooth where they curve and crisp at their edges, whichever way their faces wind."""

import numpy as np
from PIL import Image

from softshadow.geometry.mesh import Mesh
from softshadow.report.pictures import VIEWS, seen_obliquely, shades
from softshadow.runtime.jit import jit

_LIGHT = np.array([-0.4, -0.7, 0.6])  # to the right of, away from and above the viewer


def corner_normals(mesh: Mesh) -> np.ndarray:
    """A unit normal at each corner of each face, (faces, 3, 3), on the side of the face's own.

    The faces around a vertex count by their area, and by the cosine to the corner's own face. So one at a right angle
    adds nothing, and one that winds the other way counts as any other.
    """
    first, second, third = mesh.vertices[mesh.faces.T]
    scaled = np.cross(second - first, third - first)
    normals = _unit(scaled)
    around = np.zeros((len(mesh.vertices), 3, 3))
    np.add.at(around, mesh.faces, (scaled[:, :, None] * normals[:, None])[:, None])
    return _unit(np.einsum("fcij,fj->fci", around[mesh.faces], normals))


def mesh_picture(
    mesh: Mesh, cube: np.ndarray, colour: tuple[int, int, int], side: int = 400, view: str | None = None
) -> Image.Image:
    """A mesh in one of the `VIEWS`, or else obliquely. The picture covers `cube`, then in `seen_obliquely`'s frame.

    It keeps a depth for each pixel: matplotlib sorts whole faces, and so draws large ones in the wrong order.
    """
    if view is None:
        unit = (seen_obliquely(mesh.vertices) - cube[0]) / (cube[1] - cube[0])
    else:
        right, up, away, sign = VIEWS[view]
        unit = ((mesh.vertices - cube[0]) / (cube[1] - cube[0]))[:, [right, away, up]] * (1, sign, 1) + (0, sign < 0, 0)
    seen = Mesh(unit * 2 * side, mesh.faces)
    depth, normals = _rasterise(seen.vertices[seen.faces], corner_normals(seen), 2 * side)
    shown, picture = np.isfinite(depth), np.full(normals.shape, 255, dtype=np.uint8)
    lit = (_unit(normals[shown]) @ _LIGHT).clip(0, 1)
    distance = depth[shown] / (2 * side)
    picture[shown] = shades(colour, 0.6 - 1.3 * lit + 0.5 * distance)  # dimming with distance parts parallel faces
    return Image.fromarray(picture[::-1]).reduce(2)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-300)


@jit
def _rasterise(corners: np.ndarray, normals: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """The nearest depth at each pixel (up, right), and the normal there, turned to the viewer."""
    depth, shown = np.full((side, side), np.inf), np.zeros((side, side, 3))
    for face in range(len(corners)):
        (x0, y0, z0), (x1, y1, z1), (x2, y2, z2) = corners[face, 0], corners[face, 1], corners[face, 2]
        area = (x1 - x0) * (z2 - z0) - (x2 - x0) * (z1 - z0)
        if area == 0:
            continue
        for up in range(max(0, int(min(z0, z1, z2))), min(side, int(max(z0, z1, z2)) + 1)):
            for right in range(max(0, int(min(x0, x1, x2))), min(side, int(max(x0, x1, x2)) + 1)):
                second = ((right - x0) * (z2 - z0) - (x2 - x0) * (up - z0)) / area
                third = ((x1 - x0) * (up - z0) - (right - x0) * (z1 - z0)) / area
                first = 1 - second - third
                away = first * y0 + second * y1 + third * y2
                if min(first, second, third) > -1e-9 and away < depth[up, right]:
                    depth[up, right] = away
                    for axis in range(3):
                        at = normals[face, :, axis]
                        shown[up, right, axis] = (first * at[0] + second * at[1] + third * at[2]) * np.sign(area)
    return depth, shown
