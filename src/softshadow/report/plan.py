"""A rig drawn from above and from the side."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from softshadow.physics.coverage import Coverage, coverage, field_of_view
from softshadow.report.figures import write_figure
from softshadow.rig import Rig, load_rig


def plan_rig(rig: Rig | str | Path | None, out: str | Path) -> Coverage:
    """Check a rig, draw it with its field of view into the picture `out`, and say what it cannot see."""
    rig = load_rig(rig)
    region, depths = rig.occluder_region, np.array([0, rig.distance])
    figure = Figure(figsize=(11, 6), layout="constrained")
    for axis, (axes, name) in enumerate(zip(figure.subplots(1, 2), "xz", strict=True)):
        whole, central = (field_of_view(rig, depths, from_centre)[:, axis] for from_centre in (False, True))
        low, high = getattr(region, name)

        def points(across: np.ndarray, depth: np.ndarray, axis: int = axis) -> np.ndarray:
            """From above the wall is at the top; from the side it is on the right."""
            return np.stack([across, depth] if axis == 0 else [depth, across])

        corner, opposite = points(np.array([low, high]), np.array(region.y)).T
        box = (corner[0], corner[1]), opposite[0] - corner[0], opposite[1] - corner[1]
        axes.add_patch(Rectangle(*box, color="tab:red", lw=0, label="casts no shadow on the wall"))
        for edges, colour, label in (
            (whole, "#fdf0c2", "field of view"),
            (central, "#f9d976", "from the emitter's centre"),
        ):
            axes.fill(*points(edges.ravel()[[0, 1, 3, 2]], depths[[0, 0, 1, 1]]), color=colour, lw=0, label=label)
        axes.add_patch(Rectangle(*box, fill=False, lw=1.5, label="occluder region"))
        axes.plot(*points(whole[0], depths[[0, 0]]), color="tab:orange", lw=5, label="emitter")
        axes.plot(*points(whole[1], depths[[1, 1]]), color="tab:blue", lw=5, label="wall")
        labels = ("x (m)", "y (m)", "From above") if axis == 0 else ("y (m)", "z (m)", "From the side")
        axes.set(xlabel=labels[0], ylabel=labels[1], title=labels[2], aspect="equal")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    write_figure(out, figure)
    return coverage(rig)
