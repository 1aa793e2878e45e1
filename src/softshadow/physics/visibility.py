"""Which rays from source points to wall pixels a triangle soup blocks: the scanline kernel.

The planes are parallel, so the wall row that a point's shadow falls on depends only on the source's height. For one
row of sources and one wall row, each triangle's shadow is therefore an interval of columns, whose two ends lie on two
of its edges. Count +1 at the left end and -1 at the right: a running sum along the row then gives the number of
triangles that block each ray.

The speed comes from what cancels. Where two triangles share an edge and their shadows lie on either side of it, one
interval ends where the other starts. So only the edges of the silhouette are ever visited. No mesh has to be closed
or oriented for this: an edge that nothing cancels simply counts.
"""

import numpy as np

from softshadow.geometry.mesh import Mesh
from softshadow.rig import Rig
from softshadow.runtime.jit import jit

WORD = 32  # wall columns in one word of the mask
_MARGIN = 1e-9  # of the distance: the projection divides by y, so triangles are cut just short of the emitter


def shadow_mask(rig: Rig, occluder: Mesh, source_x: np.ndarray, source_z: np.ndarray) -> np.ndarray:
    """The blocked rays from a grid of sources, in any order and at any spacing, to the centres of the wall's pixels.

    The result is uint32 (wall rows, source rows, words, source columns). Bit `c % 32` of word `c // 32` is set where
    the ray to wall column `c` is blocked.
    """
    triangles = np.asarray(occluder.vertices, dtype=np.float64)[occluder.faces]
    triangles = _between(triangles, rig.distance * _MARGIN, rig.distance * (1 - _MARGIN))
    ends, first_side, planes = _edges(triangles)
    source_x, source_z = np.array(source_x, dtype=np.float64), np.array(source_z, dtype=np.float64)
    outline = _outline(first_side, planes, source_x.min(), source_x.max(), source_z.min(), source_z.max())
    rows, columns = rig.wall.pixels
    mask = np.zeros((rows, len(source_z), -(-columns // WORD), len(source_x)), dtype=np.uint32)
    _scan(_in_pixels(rig, ends[outline]), outline, first_side, planes, source_x, source_z, columns, mask)
    return mask


def unpack(mask: np.ndarray, columns: int) -> np.ndarray:
    """A mask as booleans: (wall rows, wall columns, source rows, source columns)."""
    column = np.arange(columns)
    shifts = (column % WORD).astype(np.uint32)[:, None]
    return (mask[:, :, column // WORD] >> shifts & 1).astype(bool).transpose(0, 2, 1, 3)


def _in_pixels(rig: Rig, points: np.ndarray) -> np.ndarray:
    """For (..., 3) points, the (..., 4) numbers a, b, c, d that give their shadows in wall pixels.

    From a source at (x, z), a point's shadow falls on row a + b·z and column c + d·x.
    """
    (left, right), (bottom, top), (rows, columns) = rig.wall.x, rig.wall.z, rig.wall.pixels
    across, down = columns / (right - left), rows / (top - bottom)
    zoom = rig.distance / points[..., 1]
    row = (top - points[..., 2] * zoom) * down - 0.5
    column = (points[..., 0] * zoom - left) * across - 0.5
    return np.stack([row, (zoom - 1) * down, column, (1 - zoom) * across], axis=-1)


def _between(triangles: np.ndarray, near: float, far: float) -> np.ndarray:
    """The parts of (triangles, 3, 3) that lie between two depths, again as triangles."""
    for limit, sign in (near, 1), (far, -1):
        inside = (triangles[:, :, 1] - limit) * sign >= 0
        if inside.all():
            continue
        count = inside.sum(axis=1)
        parts = [triangles[count == 3]]
        for kept in 1, 2:
            # Turn each triangle so that its first corner is the one alone on its side of the plane.
            lone = (inside[count == kept] == (kept == 1)).argmax(axis=1)
            order = (lone[:, None] + np.arange(3)) % 3
            a, b, c = np.take_along_axis(triangles[count == kept], order[:, :, None], axis=1).swapaxes(0, 1)
            if kept == 1:
                parts.append(np.stack([a, _cut(a, b, limit), _cut(a, c, limit)], axis=1))
            else:
                on_b, on_c = _cut(b, a, limit), _cut(c, a, limit)
                parts += [np.stack([on_b, b, c], axis=1), np.stack([on_b, c, on_c], axis=1)]
        triangles = np.concatenate(parts)
    return triangles


def _cut(inner: np.ndarray, outer: np.ndarray, depth: float) -> np.ndarray:
    """Where segments reach `depth`. Starting from the inner end gives two triangles the same point on their edge."""
    points = inner + (outer - inner) * ((depth - inner[:, 1:2]) / (outer[:, 1:2] - inner[:, 1:2]))
    points[:, 1] = depth
    return points


@jit
def _label_rows(keys: np.ndarray) -> tuple[np.ndarray, int]:
    """Number the distinct rows of a uint64 array, by hashing: sorting them would take longer than the shadows."""
    size = 1 << int(np.log2(4 * len(keys) + 2))
    table = np.full(size, -1, dtype=np.int64)
    labels = np.empty(len(keys), dtype=np.int64)
    count = 0
    for row in range(len(keys)):
        code = np.uint64(0)
        for k in range(keys.shape[1]):
            code = (code ^ keys[row, k]) * np.uint64(0x9E3779B97F4A7C15)
            code ^= code >> np.uint64(32)
        slot = np.int64(code) & (size - 1)
        while table[slot] >= 0:
            same = True
            for k in range(keys.shape[1]):
                same &= keys[table[slot], k] == keys[row, k]
            if same:
                break
            slot = (slot + 1) & (size - 1)
        if table[slot] < 0:
            table[slot], labels[row] = row, count
            count += 1
        else:
            labels[row] = labels[table[slot]]
    return labels, count


@jit
def _edges(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct edges' ends, (edges, 2, 3), and the planes of the triangles that meet at each.

    Edge `e` has the planes `first_side[e]` up to `first_side[e + 1]`. A plane (a, b, c) is turned so that the sign of
    a·x + b·z + c says on which side of the edge the triangle's shadow lies, for a source at (x, z).
    """
    corners = np.ascontiguousarray(triangles).reshape(-1, 3)
    vertex, _ = _label_rows(corners.view(np.uint64))
    pairs = np.empty((len(corners), 2), dtype=np.uint64)
    for side in range(len(corners)):
        following = side - side % 3 + (side + 1) % 3
        pairs[side, 0], pairs[side, 1] = min(vertex[side], vertex[following]), max(vertex[side], vertex[following])
    edge, count = _label_rows(pairs)
    first_side = np.zeros(count + 1, dtype=np.int64)
    for side in range(len(corners)):
        first_side[edge[side] + 1] += 1
    first_side = np.cumsum(first_side)

    ends, planes, free = np.empty((count, 2, 3)), np.empty((len(corners), 3)), first_side.copy()
    for first in range(0, len(corners), 3):
        x, y, z = corners[first, 0], corners[first, 1], corners[first, 2]
        ux, uy, uz = corners[first + 1, 0] - x, corners[first + 1, 1] - y, corners[first + 1, 2] - z
        vx, vy, vz = corners[first + 2, 0] - x, corners[first + 2, 1] - y, corners[first + 2, 2] - z
        nx, ny, nz = uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx
        # One plane serves all three edges, so that rounding can never make them disagree.
        offset = -(nx * x + ny * y + nz * z)
        for side in range(first, first + 3):
            start, stop, turn, e = side, first + (side + 1) % 3, 1.0, edge[side]
            if vertex[start] > vertex[stop]:
                start, stop, turn = stop, start, -1.0
            for axis in range(3):
                ends[e, 0, axis], ends[e, 1, axis] = corners[start, axis], corners[stop, axis]
            planes[free[e], 0], planes[free[e], 1], planes[free[e], 2] = turn * nx, turn * nz, turn * offset
            free[e] += 1
    return ends, first_side, planes


@jit(inline="always")
def _side(planes: np.ndarray, plane: int, x: float, z: float) -> int:
    value = planes[plane, 0] * x + (planes[plane, 1] * z + planes[plane, 2])
    return int(value > 0) - int(value < 0)


@jit(inline="always")
def _cancels(planes: np.ndarray, first: int, last: int, left: float, right: float, low: float, high: float) -> bool:
    """Whether an edge's triangles cancel for every source in a rectangle. A side is linear, so the corners tell."""
    total = 0
    for plane in range(first, last):
        side = _side(planes, plane, left, low)
        if (
            side != _side(planes, plane, right, low)
            or side != _side(planes, plane, left, high)
            or side != _side(planes, plane, right, high)
        ):
            return False
        total += side
    return total == 0


@jit
def _outline(
    first_side: np.ndarray, planes: np.ndarray, left: float, right: float, low: float, high: float
) -> np.ndarray:
    """The edges that may be on the silhouette from somewhere on the emitter."""
    kept = np.empty(len(first_side) - 1, dtype=np.bool_)
    for e in range(len(kept)):
        kept[e] = not _cancels(planes, first_side[e], first_side[e + 1], left, right, low, high)
    return np.flatnonzero(kept)


@jit(error_model="numpy")
def _scan(
    shadows: np.ndarray,
    outline: np.ndarray,
    first_side: np.ndarray,
    planes: np.ndarray,
    source_x: np.ndarray,
    source_z: np.ndarray,
    columns: int,
    mask: np.ndarray,
) -> None:
    """Fill `mask`. `shadows` is (edges, 2, 4): both ends of each `outline` edge, from `_in_pixels`."""
    rows, sources, edges = mask.shape[0], len(source_x), len(outline)
    left, right = source_x.min(), source_x.max()
    weights = np.empty((edges, sources), dtype=np.int32)
    lines = np.empty((edges, 5))
    last_row, next_edge, active = np.empty((3, edges), dtype=np.int64)
    first_edge = np.empty(rows, dtype=np.int64)
    steps = np.zeros((columns + 1, sources), dtype=np.int32)
    crossings, blockers = np.empty(sources, dtype=np.uint32), np.zeros(sources, dtype=np.int32)

    for source_row, z in enumerate(source_z):
        # File each silhouette edge under the first wall row that it crosses.
        first_edge[:] = -1
        for e in range(edges):
            start, stop = shadows[e, 0, 0] + shadows[e, 0, 1] * z, shadows[e, 1, 0] + shadows[e, 1, 1] * z
            top, bottom = np.ceil(max(min(start, stop), 0.0)), np.ceil(min(max(start, stop), rows))
            first, last = first_side[outline[e]], first_side[outline[e] + 1]
            if top >= bottom or _cancels(planes, first, last, left, right, z, z):
                continue
            direction = 1 if stop > start else -1
            weights[e] = 0
            for plane in range(first, last):
                for s in range(sources):
                    weights[e, s] += direction * _side(planes, plane, source_x[s], z)
            # Measure from the end nearer the wall: the other one's shadow may be too far away to be precise.
            anchor = 0 if shadows[e, 0, 1] <= shadows[e, 1, 1] else 1
            lines[e, 0] = stop if anchor else start
            lines[e, 1], lines[e, 2] = shadows[e, anchor, 2], (shadows[e, 1, 2] - shadows[e, 0, 2]) / (stop - start)
            lines[e, 3], lines[e, 4] = shadows[e, anchor, 3], (shadows[e, 1, 3] - shadows[e, 0, 3]) / (stop - start)
            last_row[e], next_edge[e], first_edge[int(top)] = int(bottom) - 1, first_edge[int(top)], e

        count = 0
        for row in range(rows):
            e = first_edge[row]
            while e >= 0:
                active[count], e = e, next_edge[e]
                count += 1
            lowest, highest, staying = columns, 0, 0
            for e in active[:count]:
                base = lines[e, 1] + (row - lines[e, 0]) * lines[e, 2]
                slope = lines[e, 3] + (row - lines[e, 0]) * lines[e, 4]
                for s in range(sources):
                    crossings[s] = _column(base + slope * source_x[s], columns)
                for s in range(sources):
                    steps[crossings[s], s] += weights[e, s]
                # The slope is never positive: a shadow moves against its source.
                lowest = min(lowest, _column(base + slope * right, columns) - 1)
                highest = max(highest, _column(base + slope * left, columns) + 1)
                active[staying] = e
                staying += last_row[e] > row
            count = staying
            _sum_along_row(steps, max(lowest, 0), min(highest, columns), blockers, mask[row, source_row])


@jit(inline="always")
def _column(position: float, columns: int) -> int:
    """The first wall column at or past `position`, or `columns` if there is none."""
    return np.int32(np.ceil(min(max(position, 0.0), float(columns))))  # type: ignore[return-value]


@jit(inline="always")
def _sum_along_row(steps: np.ndarray, first: int, last: int, blockers: np.ndarray, words: np.ndarray) -> None:
    """Set the bits of the columns where the running sum of `steps` is not zero, and leave `steps` clear."""
    blockers[:] = 0
    for column in range(first, min(last + 1, len(steps) - 1)):
        word, step, bit = words[column // WORD], steps[column], np.uint32(1 << column % WORD)
        for s in range(len(blockers)):
            total = np.int32(blockers[s] + step[s])
            blockers[s], step[s] = total, 0
            word[s] |= bit if total != 0 else np.uint32(0)
    steps[-1] = 0
