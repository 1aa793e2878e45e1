"""Photos, rigs and meshes with less detail, for searches that go from coarse to fine."""

import numpy as np
import torch
from torch import Tensor

from softshadow.geometry.mesh import Mesh
from softshadow.io.photos import resize
from softshadow.rig import Rig


def coarsened(rig: Rig, photo: Tensor, wall_side: int, emitter_side: int) -> tuple[Rig, Tensor]:
    """The same scene with about so many pixels along a side of the wall and of the emitter, and never more than now."""
    wall, emitter = _fewer(rig.wall.pixels, wall_side), _fewer(rig.emitter.pixels, emitter_side)
    small = resized(photo, wall)
    # The model gives the light at a pixel's centre, which differs from the mean over it by 1/24 of the curvature.
    for axis, (before, after) in enumerate(zip(rig.wall.pixels, wall, strict=True)):
        if after > 2:
            curvature = small.diff(n=2, dim=axis).index_select(
                axis, torch.arange(-1, after - 1).clamp(0, after - 3).to(photo.device)
            )
            small = small - curvature * (1 - (after / before) ** 2) / 24
    return rig.replace(wall={"pixels": wall}, emitter={"pixels": emitter}), small


def resized(image: Tensor, pixels: tuple[int, int]) -> Tensor:
    """A (rows, columns, channels) image averaged over the area of each new pixel."""
    return torch.from_numpy(resize(image.detach().cpu().numpy(), pixels)).to(image.device)


def simplified(shape: Mesh, cells: int) -> Mesh:
    """A dense mesh with its vertices merged on a grid of so many `cells` along its longest side."""
    if len(shape.faces) <= cells**2:
        return shape
    cell = ((shape.vertices - shape.bounds[0]) * (cells / shape.size)).astype(np.int64)
    _, merged, counts = np.unique(cell @ (cells + 1) ** np.arange(3), return_inverse=True, return_counts=True)
    vertices = np.stack([np.bincount(merged, axis) for axis in shape.vertices.T], axis=1) / counts[:, None]
    faces = merged[shape.faces]
    # The two corners of the box belong to no face. They keep the centre and the size as they were.
    return Mesh(np.concatenate([vertices, shape.bounds]), faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)])


def _fewer(pixels: tuple[int, int], side: int) -> tuple[int, int]:
    shrink = side / (pixels[0] * pixels[1]) ** 0.5
    if shrink > 0.9:
        return pixels
    return max(1, round(pixels[0] * shrink)), max(1, round(pixels[1] * shrink))
