"""The wall's four corners in a photo, and the view from straight ahead that they give."""

import numpy as np


def check_corners(corners: np.ndarray) -> None:
    """See that (4, 2) points, x to the right and y down, go clockwise around a convex shape."""
    sides = np.roll(corners, -1, axis=0) - corners
    following = np.roll(sides, -1, axis=0)
    if not (sides[:, 0] * following[:, 1] > sides[:, 1] * following[:, 0]).all():
        raise ValueError("must go clockwise around the wall: top left, top right, bottom right, bottom left")


def side_lengths(corners: np.ndarray) -> np.ndarray:
    """(2, 2): the lengths of the right and left sides, then of the top and bottom."""
    return np.linalg.norm(np.roll(corners, -1, axis=0) - corners, axis=1)[[[1, 3], [0, 2]]]


def rectified(image: np.ndarray, corners: np.ndarray, pixels: tuple[int, int]) -> np.ndarray:
    """What lies between the `corners` of a (rows, columns, channels) image, sampled at the centres of `pixels`."""
    from scipy.ndimage import map_coordinates

    # The homography that takes the unit square to the corners. Each is a sum of the other three, suitably scaled.
    square, seen = (
        np.vstack([points.T, np.ones(4)]) for points in (np.array([[0, 0], [1, 0], [1, 1], [0, 1]]), corners)
    )
    from_square, to_seen = (points[:, :3] * np.linalg.solve(points[:, :3], points[:, 3]) for points in (square, seen))
    down, across = np.meshgrid(*((np.arange(count) + 0.5) / count for count in pixels), indexing="ij")
    x, y, depth = np.tensordot(to_seen @ np.linalg.inv(from_square), [across, down, np.ones(pixels)], 1)
    places = [y / depth - 0.5, x / depth - 0.5]
    return np.stack([map_coordinates(plane, places, order=1, mode="nearest") for plane in image.transpose(2, 0, 1)], -1)
