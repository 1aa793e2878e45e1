"""The wall's four corners in a photo, and the view from straight ahead that they give."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from softshadow.rig import cell_centres

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def check_corners(corners: np.ndarray) -> None:
    """See that (4, 2) points, x to the right and y down, go clockwise around a convex shape."""
    sides = np.roll(corners, -1, axis=0) - corners
    following = np.roll(sides, -1, axis=0)
    if not (sides[:, 0] * following[:, 1] > sides[:, 1] * following[:, 0]).all():
        raise ValueError("must go clockwise around the wall: top left, top right, bottom right, bottom left")


def side_lengths(corners: np.ndarray) -> np.ndarray:
    """(2, 2): the lengths of the right and left sides, then of the top and bottom."""
    return np.linalg.norm(np.roll(corners, -1, axis=0) - corners, axis=1)[[[1, 3], [0, 2]]]


def rectified(image: np.ndarray, corners: np.ndarray, pixels: tuple[int, int], margin: float = 0.0) -> np.ndarray:
    """What lies between the `corners` of a (rows, columns, channels) image, sampled at the centres of `pixels`.

    No sample is taken within about `margin` of the image's pixels from the wall's edge.
    """
    sampling = _sampling(image.shape[:2], tuple(corners.ravel()), pixels, margin)
    return (sampling @ image.reshape(-1, image.shape[2])).reshape(*pixels, -1)


@lru_cache(maxsize=1)  # every frame of a video needs the same
def _sampling(size: tuple[int, int], corners: tuple[float, ...], pixels: tuple[int, int], margin: float) -> "csr_array":
    """The matrix that interpolates bilinearly, with the image's edges repeated."""
    from scipy.sparse import csr_array

    # The homography that takes the unit square to the corners. Each is a sum of the other three, suitably scaled.
    square, seen = (
        np.vstack([np.reshape(points, (4, 2)).T, np.ones(4)]) for points in ((0, 0, 1, 0, 1, 1, 0, 1), corners)
    )
    from_square, to_seen = (points[:, :3] * np.linalg.solve(points[:, :3], points[:, 3]) for points in (square, seen))
    insets = margin / side_lengths(np.reshape(corners, (4, 2))).mean(axis=1)
    shares = (cell_centres((0, 1), count).clip(inset, 1 - inset) for count, inset in zip(pixels, insets, strict=True))
    down, across = np.meshgrid(*shares, indexing="ij")
    x, y, depth = to_seen @ np.linalg.inv(from_square) @ [across.ravel(), down.ravel(), np.ones(down.size)]
    places, steps = np.stack([y / depth, x / depth], axis=1)[:, None] - 0.5, np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
    near = np.floor(places).astype(np.int32) + steps
    weights = (1 - np.abs(near - places)).prod(axis=-1, dtype=np.float32)
    columns = np.ravel_multi_index((near[..., 0], near[..., 1]), size, mode="clip")
    return csr_array((weights.ravel(), columns.ravel(), 4 * np.arange(down.size + 1)), (down.size, size[0] * size[1]))
