"""Pictures of photos, emitters and occluders."""

import base64
import io
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from softshadow.errors import InputError
from softshadow.io.atomic import atomic_path
from softshadow.io.photos import linear_to_srgb
from softshadow.rig import Rig

# For each view: the axes that run right and up, and the one that points away from the viewer, with its sign.
VIEWS = {"from the emitter": (0, 2, 1, 1), "from the side": (1, 2, 0, -1), "from above": (0, 1, 2, -1)}


def brightened(image: np.ndarray) -> np.ndarray:
    """Linear light scaled into 0..1. A few stray pixels may clip, so that they do not darken the rest."""
    return (image / (np.quantile(image, 0.995) or image.max() or 1)).clip(0, 1)


def show_image(axes: Axes, image: np.ndarray, title: str = "") -> None:
    axes.imshow(linear_to_srgb(brightened(image)), interpolation="nearest")
    axes.set(title=title, xticks=[], yticks=[])


def show_residual(axes: Axes, photo: np.ndarray, fit: np.ndarray) -> None:
    """The photo minus the fit, as a percentage of the photo's level."""
    residual = (
        100 * (photo.astype(np.float64) - fit).mean(axis=-1) / np.sqrt(np.mean(np.square(photo, dtype=np.float64)))
    )
    limit = max(float(np.quantile(np.abs(residual), 0.999)), 1e-3)
    axes.figure.colorbar(axes.imshow(residual, cmap="RdBu_r", vmin=-limit, vmax=limit), shrink=0.7, label="%")
    axes.set(title="photo − fit", xticks=[], yticks=[])


def show_points(axes: Axes, points: np.ndarray, rig: Rig, view: str = "from the emitter", title: str = "") -> None:
    """Surface points in the occluder region, in metres, the nearer ones darker."""
    right, up, away, sign = VIEWS[view]
    points = points[np.argsort(-sign * points[:, away])]
    depth = sign * points[:, away]
    if len(points):
        palest = depth.max() + np.ptp(depth) / 2 + 1e-6
        axes.scatter(points[:, right], points[:, up], 4, depth, cmap="Blues_r", vmax=palest, lw=0)
    everything = np.vstack([points, rig.occluder_region.low, rig.occluder_region.high])
    low, high = everything.min(axis=0), everything.max(axis=0)
    axes.set(title=title, aspect="equal", xlim=(low[right], high[right]), ylim=(low[up], high[up]))


def fit_figure(photo: np.ndarray, fit: np.ndarray) -> Figure:
    figure = Figure(figsize=(10, 3.3), layout="constrained")
    first, second, third = figure.subplots(1, 3)
    show_image(first, photo, "photo")
    show_image(second, fit, "fit")
    show_residual(third, photo, fit)
    return figure


def scene_figure(emitter: np.ndarray, points: np.ndarray, rig: Rig) -> Figure:
    figure = Figure(figsize=(12, 3.3), layout="constrained")
    first, *others = figure.subplots(1, 4)
    show_image(first, emitter, "emitter")
    for axes, (view, (right, up, _, _)) in zip(others, VIEWS.items(), strict=True):
        show_points(axes, points, rig, view, f"occluder, {view}")
        axes.set(xlabel=f"{'xyz'[right]} (m)", ylabel=f"{'xyz'[up]} (m)")
    return figure


def write_figure(path: str | Path, figure: Figure) -> None:
    kind = Path(path).suffix.lower()[1:]
    if kind not in ("png", "pdf", "svg"):
        raise InputError(f"{path}: a drawing must be a .png, .pdf or .svg file")
    with atomic_path(path) as partial:
        figure.savefig(partial, format=kind, dpi=110)


def data_url(figure: Figure) -> str:
    """A figure as an address that a page can show with no other file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
