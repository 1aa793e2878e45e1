"""Photos, emitters, clouds and meshes as 8-bit pictures. It loads no plotting library, so that pages come quickly."""

import numpy as np
from PIL import Image

from softshadow.geometry.mesh import Mesh, simplified
from softshadow.io.photos import linear_to_srgb
from softshadow.rig import Emitter, Wall

# For each view: the axes that run right and up, and the one that points away from the viewer, with its sign.
VIEWS = {"from the emitter": (0, 2, 1, 1), "from the side": (1, 2, 0, -1), "from above": (0, 1, 2, -1)}
# The truth has one colour, and an estimate another, in every picture.
TRUE, ESTIMATED = (128, 138, 150), (58, 122, 204)
# A residual's colours, from its lowest value to its highest.
DIVERGING = (33, 102, 172), (146, 197, 222), (247, 247, 247), (244, 165, 130), (178, 24, 43)
_MESH_CELLS = 160
_YAW, _ELEVATION = np.radians(25), np.radians(18)


def white_level(image: np.ndarray) -> float:
    """The light to show as white. A few stray pixels may clip, so that they do not darken the rest."""
    return next((float(level) for level in (np.quantile(image, 0.995), image.max()) if level > 0), 1.0)


def brightened(image: np.ndarray) -> np.ndarray:
    """Linear light scaled into 0..1."""
    return (image / white_level(image)).clip(0, 1)


def light_picture(image: np.ndarray, white: float | None = None) -> Image.Image:
    """Linear (rows, columns, 3) light as sRGB. Pictures that are to be compared take the same `white`."""
    return Image.fromarray(np.round(255 * linear_to_srgb(image / (white or white_level(image)))).astype(np.uint8))


def in_true_aspect(picture: Image.Image, plane: Emitter | Wall, side: int) -> Image.Image:
    """A picture of a plane, whose pixels need not be square, in the plane's proportions. `side` is the longer one."""
    lengths = np.ptp([plane.x, plane.z], axis=1)
    width, height = (max(1, round(length)) for length in side * lengths / lengths.max())
    return picture.resize((width, height), Image.Resampling.BOX)


def residual_picture(photo: np.ndarray, fit: np.ndarray) -> tuple[Image.Image, float]:
    """The photo minus the fit in `DIVERGING` colours, and the percentage of the photo's level at which they end."""
    photo = photo.astype(np.float64)
    residual = 100 * (photo - fit).mean(axis=-1) / np.sqrt(np.mean(np.square(photo)))
    limit = max(float(np.quantile(np.abs(residual), 0.999)), 1e-3)
    stops = np.linspace(-limit, limit, len(DIVERGING))
    colours = np.stack([np.interp(residual, stops, channel) for channel in np.transpose(DIVERGING)], axis=-1)
    return Image.fromarray(colours.round().astype(np.uint8)), limit


def bounding_cube(*clouds: np.ndarray) -> np.ndarray:
    """The low and the high corner, (2, 3), of a cube that holds all the clouds with a margin."""
    points = np.vstack(clouds)
    low, high = points.min(axis=0), points.max(axis=0)
    return (low + high) / 2 + np.array([[-0.55], [0.55]]) * max((high - low).max(), 1e-6)


def cloud_picture(
    points: np.ndarray, cube: np.ndarray | None = None, view: str = "from the emitter", side: int = 256
) -> Image.Image:
    """Points as dots, the nearer ones darker. The picture covers `cube`, which must hold them: by default their own."""
    low, high = bounding_cube(points) if cube is None else cube
    right, up, away, sign = VIEWS[view]
    unit = (points[np.argsort(-sign * points[:, away])] - low) / (high - low)
    depth = sign * unit[:, away]
    colours = shades(ESTIMATED, 1 - 2 * (depth - depth.min()) / max(np.ptp(depth), 0.3))
    fine, radius = 2 * side, max(2, side // 64)
    disc = np.argwhere(np.hypot(*np.mgrid[-radius : radius + 1, -radius : radius + 1]) <= radius + 0.3) - radius
    dots = (np.stack([1 - unit[:, up], unit[:, right]], axis=1) * fine).astype(int)[:, None] + disc
    rows, columns = dots.clip(0, fine - 1).transpose(2, 0, 1)
    nearest = np.zeros((fine, fine), dtype=np.int64)
    np.maximum.at(nearest, (rows, columns), np.arange(1, len(points) + 1)[:, None])
    return Image.fromarray(np.vstack([(255, 255, 255), colours]).astype(np.uint8)[nearest]).reduce(2)


def drawable(mesh: Mesh) -> Mesh:
    """A mesh with no more detail than a picture can show."""
    return simplified(mesh, _MESH_CELLS)


def seen_obliquely(points: np.ndarray) -> np.ndarray:
    """(points, 3) as right, away and up, for a viewer on the emitter's side, a little to the right and above."""
    right = np.array([np.cos(_YAW), np.sin(_YAW), 0])
    away = np.array([-np.sin(_YAW) * np.cos(_ELEVATION), np.cos(_YAW) * np.cos(_ELEVATION), -np.sin(_ELEVATION)])
    return points @ np.stack([right, away, np.cross(right, away)], axis=1)


def shades(colour: tuple[int, int, int], darkness: np.ndarray) -> np.ndarray:
    """(n, 3) versions of a colour, from pale at a darkness of −1 to deep at 1."""
    darkness = darkness[:, None]
    return colour + 0.65 * np.where(darkness > 0, -darkness * colour, -darkness * (255 - np.array(colour)))
