"""Casting rays through a level set on the CPU, and the sparse Jacobian of that. `physics.solid` has the plain twin.

Rays are (source rows, source columns, wall rows, wall columns). `rows` and `columns`, each (layers, sources, wall), are
the fractional indices at which they cross each layer of the field, and must lie inside it.
"""

import numpy as np

from softshadow.runtime.jit import jit

CLEAR = -8.0  # a field at or under this blocks nothing, and at or over its opposite everything
_RAYS_AT_ONCE = 224  # few enough for their beams to stay in the processor's cache
_single = np.float32


@jit(fastmath=True, error_model="numpy")
def cast(
    field: np.ndarray, rows: np.ndarray, columns: np.ndarray, passed: np.ndarray, slopes: np.ndarray, layers: np.ndarray
) -> None:
    """For each ray: the share that passes, its derivative by the ray's largest value, and the layer of that value."""
    depth, height, _ = field.shape
    _, sources, width = columns.shape
    edge, group = _single(-CLEAR), max(1, _RAYS_AT_ONCE // width)
    matters = np.array([[field[layer, row].max() > -edge for row in range(height)] for layer in range(depth)])
    beams = np.full((depth, height, group * width), -edge, _single)
    top, where, rate = (
        np.empty(group * width, _single),
        np.zeros(group * width, _single),
        np.empty(group * width, _single),
    )
    for first in range(0, sources, group):
        taken = min(group, sources - first)
        count = np.uint32(taken * width)
        # Each row of cells is first read at every ray's column. What is left is a blend of two such rows.
        for layer in range(depth):
            places = columns[layer, first : first + taken].ravel()
            cells = places.astype(np.uint32)
            shares = places - cells.astype(_single)
            for row in range(height):
                for ray in range(count if matters[layer, row] else np.uint32(0)):
                    low = field[layer, row, cells[ray]]
                    beams[layer, row, ray] = low + shares[ray] * (field[layer, row, cells[ray] + np.uint32(1)] - low)
        for source_row in range(rows.shape[1]):
            for wall_row in range(rows.shape[2]):
                for ray in range(count):
                    top[ray] = -edge
                for layer in range(depth):
                    below = np.uint32(rows[layer, source_row, wall_row])
                    above = below + np.uint32(1)
                    if matters[layer, below] or matters[layer, above]:
                        share, number = rows[layer, source_row, wall_row] - _single(below), _single(layer)
                        for ray in range(count):
                            low, best, old = beams[layer, below, ray], top[ray], where[ray]
                            value = low + share * (beams[layer, above, ray] - low)
                            where[ray], top[ray] = old + (number - old) * _single(value > best), max(value, best)
                for ray in range(count):
                    value = min(top[ray], edge)
                    near, far = edge - value, edge + value
                    clear, dark, both = near * near * near * near, far * far * far * far, near * far
                    inverse = _single(1) / (clear + dark)
                    top[ray], rate[ray] = clear * inverse, _single(-8) * edge * both * both * both * inverse * inverse
                for member in range(taken):
                    source, start = np.uint32(first + member), np.uint64(member * width)
                    for column in range(np.uint64(width)):
                        passed[source_row, source, wall_row, column] = top[start + column]
                        slopes[source_row, source, wall_row, column] = rate[start + column]
                        layers[source_row, source, wall_row, column] = np.uint8(where[start + column])


@jit(fastmath=True, error_model="numpy")
def grazing_rays(
    shape: tuple[int, int, int],
    rows: np.ndarray,
    columns: np.ndarray,
    slopes: np.ndarray,
    layers: np.ndarray,
    light: np.ndarray,
    least: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Only rays that graze the solid have a derivative, and only by the four cells where they come closest.

    For each ray whose slope is over `least`: its flat index and that of the first cell, and the four derivatives of
    the `light` that it carries.
    """
    count = 0
    for slope in slopes.ravel():
        count += slope < -least
    indices, weights, count, number = np.empty((count, 2), np.uint32), np.empty((count, 4), _single), 0, 0
    for source_row in range(slopes.shape[0]):
        for source in range(slopes.shape[1]):
            for wall_row in range(slopes.shape[2]):
                for column in range(slopes.shape[3]):
                    ray = source_row, source, wall_row, column
                    if slopes[ray] < -least:
                        pull, layer = light[ray] * slopes[ray], layers[ray]
                        z, x = rows[layer, source_row, wall_row], columns[layer, source, column]
                        i, j = np.int32(z), np.int32(x)
                        upper, right = pull * (z - _single(i)), x - _single(j)
                        lower = pull - upper
                        indices[count, 0], indices[count, 1] = number, (layer * shape[1] + i) * shape[2] + j
                        weights[count, 0], weights[count, 1] = lower - lower * right, lower * right
                        weights[count, 2], weights[count, 3] = upper - upper * right, upper * right
                        count += 1
                    number += 1
    return indices, weights


@jit(fastmath=True)
def gather(indices: np.ndarray, weights: np.ndarray, field: np.ndarray, rays: np.ndarray) -> None:
    """The Jacobian times a change of the field. Only the grazing ones of the flat `rays` are written."""
    cells, one, width = field.ravel(), np.uint64(1), np.uint64(field.shape[2])
    for number in range(len(indices)):
        low = np.uint64(indices[number, 1])
        high = low + width
        rays[indices[number, 0]] = (weights[number, 0] * cells[low] + weights[number, 1] * cells[low + one]) + (
            weights[number, 2] * cells[high] + weights[number, 3] * cells[high + one]
        )


@jit(fastmath=True)
def scatter(indices: np.ndarray, weights: np.ndarray, rays: np.ndarray, field: np.ndarray) -> None:
    """The transpose of `gather`, added to `field`."""
    cells, one, width = field.ravel(), np.uint64(1), np.uint64(field.shape[2])
    for number in range(len(indices)):
        low, value = np.uint64(indices[number, 1]), rays[indices[number, 0]]
        cells[low] += weights[number, 0] * value
        cells[low + one] += weights[number, 1] * value
        cells[low + width] += weights[number, 2] * value
        cells[low + width + one] += weights[number, 3] * value
