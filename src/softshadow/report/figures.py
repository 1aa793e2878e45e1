"""Figures of photos, emitters and occluders, for files and for print."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from softshadow.errors import InputError
from softshadow.geometry.mesh import Mesh
from softshadow.report import pictures
from softshadow.rig import Rig
from softshadow.runtime.atomic import atomic_path

if TYPE_CHECKING:
    from softshadow.inverse.result import Reconstruction


def show_image(axes: Axes, image: np.ndarray, title: str = "", white: float | None = None) -> None:
    axes.imshow(pictures.light_picture(image, white), interpolation="nearest")
    axes.set(title=title, xticks=[], yticks=[])


def show_residual(axes: Axes, photo: np.ndarray, fit: np.ndarray) -> None:
    """The photo minus the fit, as a percentage of the photo's level."""
    picture, limit = pictures.residual_picture(photo, fit)
    colours = LinearSegmentedColormap.from_list("residual", np.divide(pictures.DIVERGING, 255))
    axes.imshow(picture, interpolation="nearest")
    axes.figure.colorbar(ScalarMappable(Normalize(-limit, limit), colours), ax=axes, shrink=0.7, label="%")
    axes.set(title="photo − fit", xticks=[], yticks=[])


def show_points(axes: Axes, points: np.ndarray, rig: Rig, view: str = "from the emitter", title: str = "") -> None:
    """Surface points in the occluder region, in metres, the nearer ones darker."""
    right, up, away, sign = pictures.VIEWS[view]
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
    show_image(second, fit, "fit", pictures.white_level(photo))
    show_residual(third, photo, fit)
    return figure


def summary_figure(result: "Reconstruction", occluder: Mesh, emitter: np.ndarray) -> Figure:
    """The photo, then the true `occluder` and `emitter`, each beside the recovered one.

    The two occluders are seen from one place and at one scale, so an error in either shows.
    """
    from softshadow.report.shading import mesh_picture  # it loads numba, which drawing a rig does not need

    figure = Figure(figsize=(14, 3.35), layout="constrained")
    groups = figure.subfigures(1, 3, squeeze=False, width_ratios=(1, 2, 2), wspace=0.04)[0]
    for group, heading in zip(
        groups, ("One photo of a wall", "The hidden occluder", "The hidden emitter"), strict=True
    ):
        group.suptitle(heading, fontsize=16, fontweight="bold", color="#1c2530")
    show_image(groups[0].subplots(), result.photo)
    meshes = occluder, result.occluder
    cube = pictures.bounding_cube(*(pictures.seen_obliquely(mesh.vertices) for mesh in meshes))
    for axes, mesh, colour in zip(groups[1].subplots(1, 2), meshes, (pictures.TRUE, pictures.ESTIMATED), strict=True):
        axes.imshow(mesh_picture(mesh, cube, colour))
    for axes, image in zip(groups[2].subplots(1, 2), (emitter, result.emitter), strict=True):
        show_image(axes, image)
    for axes, label in zip(figure.axes, ("the only input", *["true", "recovered"] * 2), strict=True):
        axes.set(xticks=[], yticks=[], frame_on=False)
        axes.set_xlabel(label, fontsize=14, color="#5b6673")
    return figure


def figure_format(path: str | Path) -> str:
    kind = Path(path).suffix.lower()[1:]
    if kind not in ("png", "pdf", "svg"):
        raise InputError(f"{path}: a drawing must be a .png, .pdf or .svg file")
    return kind


def write_figure(path: str | Path, figure: Figure) -> None:
    kind = figure_format(path)
    with atomic_path(path) as partial:
        figure.savefig(partial, format=kind, dpi=110)
