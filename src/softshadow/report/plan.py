"""Planning a rig: what it can see, in a drawing and in words."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from softshadow.errors import InputError
from softshadow.physics.coverage import Coverage, coverage, field_of_view
from softshadow.report.figures import figure_format, write_figure
from softshadow.report.recognition import is_plan
from softshadow.rig import Rig, load_rig, read_rig_file
from softshadow.runtime.outputs import Outputs

if TYPE_CHECKING:
    from softshadow.evaluation.scoring import Evaluation

_SUGGESTED_DEPTHS = 0.25, 0.5  # of the distance
_SIDES = {"left": ("x", 0), "right": ("x", 1), "bottom": ("z", 0), "top": ("z", 1)}


@dataclass(frozen=True)
class Plan(Coverage):
    """What a rig can see. If its file has no occluder region, `rig` has one that `is_suggested`."""

    rig: Rig
    is_suggested: bool
    notes: list[str]
    drawing: Path
    rehearsal: "Evaluation | None" = None
    gallery: Path | None = None


def plan_rig(
    rig: Rig | str | Path | None,
    out: str | Path | None = None,
    *,
    rehearse: int = 0,
    force: bool = False,
    **options: Any,
) -> Plan:
    """Check a rig, say what limits it, and draw it into the picture `out`, by default the rig file's name as .png.

    To `rehearse` is to reconstruct so many simulated scenes, and draw them beside `out`. `options` are then `faults`,
    as in `simulate`, and those of `reconstruct`.
    """
    if not rehearse and (unused := [name for name, value in options.items() if value and name != "progress"]):
        raise InputError(f"--{unused[0]}: is for --rehearse")
    file = Path(rig) if isinstance(rig, str | Path) else None
    rig, is_suggested = _completed(file) if file else (load_rig(rig), False)
    drawing = Path(out or (file or Path("rig")).with_suffix(".png"))
    figure_format(drawing)
    gallery = drawing.with_stem(f"{drawing.stem}.rehearsal") if rehearse else None
    names, named = [path.name for path in (gallery, drawing) if path], [drawing.name] if out else []
    outputs = Outputs("rig", drawing.parent, names, [file, *options.values()], force, named=named, recognise=is_plan)
    rehearsal = None
    with outputs.writing() as stage:
        if gallery:  # these load torch
            from softshadow.evaluation import rehearsal as rehearsals
            from softshadow.report.gallery import gallery_figure

            rehearsal = rehearsals.rehearse(rig, rehearse, **options)
            write_figure(stage / gallery.name, gallery_figure(rehearsal))
        write_figure(stage / drawing.name, plan_figure(rig))
    seen = coverage(rig)
    return Plan(
        **vars(seen),
        rig=rig,
        is_suggested=is_suggested,
        notes=describe(rig),
        drawing=drawing,
        rehearsal=rehearsal,
        gallery=gallery,
    )


def _completed(file: Path) -> tuple[Rig, bool]:
    """The file's rig, and whether its region had to be suggested.

    That box stands a quarter to half of the way to the wall, and the shadow of its middle covers the photo.
    """
    content = read_rig_file(file)
    if not isinstance(content, dict) or content.get("occluder_region") is not None:
        return Rig.from_dict(content, file), False
    # Any valid rig has room for this speck, with which the rest of the file can be checked.
    rig = Rig.from_dict(content | {"occluder_region": dict.fromkeys("xyz", (1e-9, 2e-9))}, file)
    depths = rig.distance * np.array(_SUGGESTED_DEPTHS)
    x, z = field_of_view(rig, depths.mean(keepdims=True), from_centre=True)[0]
    digits = 3 - min(0, int(np.log10(min(rig.distance, np.ptp(x), np.ptp(z)))))
    region = {name: edges.round(digits).tolist() for name, edges in zip("xyz", (x, depths, z), strict=True)}
    return rig.replace(occluder_region=region), True


def describe(rig: Rig) -> list[str]:
    """What limits a rig, and what would widen it, in sentences."""
    seen, depth = coverage(rig), rig.occluder_region.centre[1]
    width, height = 1000 * np.diff(field_of_view(rig, np.array([depth]), from_centre=True))[0, :, 0]
    lines = [
        f"At the region's middle, y = {depth:.3g} m, an occluder of up to {width:.0f} mm across and {height:.0f} mm "
        "high casts its whole shadow on the wall. The photo's edges set that limit: for a larger occluder, photograph "
        "more of the wall, or stand the occluder nearer to it.",
        f"{seen.unseen:.1%} of the occluder region casts no shadow on the wall.",
        *(_overhang(rig, side, metres) for side, metres in seen.overhang.items()),
        f"{seen.unseen_from_centre:.1%} casts none from the emitter's centre, so the photo shows under half of it.",
    ]
    # Past an edge of the occluder, the emitter is spread over a penumbra, as if through a pinhole.
    penumbra = np.ptp([rig.emitter.x, rig.emitter.z], axis=1) * (rig.distance - depth) / depth
    wall = np.ptp([rig.wall.x, rig.wall.z], axis=1)
    if (shown := (wall / penumbra).min()) < 1:
        lines.append(
            f"A penumbra is {penumbra[0]:.2g} m across and {penumbra[1]:.2g} m high, and the photo holds only "
            f"{shown:.0%} of that, so the picture's edges will be vague. Photograph more of the wall, stand the "
            "occluder nearer to it, or light less of the screen."
        )
    if (steps := (penumbra / rig.emitter.pixels[::-1] / (wall / rig.wall.pixels[::-1])).min()) < 1:
        lines.append(
            f"From one emitter pixel to the next, the shadow moves by only {steps:.2g} of a wall pixel, so they "
            "cannot be told apart. Raise wall.pixels, lower emitter.pixels, or stand the occluder nearer the emitter."
        )
    return lines


def _overhang(rig: Rig, side: str, metres: float) -> str:
    axis, end = _SIDES[side]
    edge, source = getattr(rig.occluder_region, axis)[end], getattr(rig.emitter, axis)[end]
    needed = sorted(source + (edge - source) * rig.distance / depth for depth in rig.occluder_region.y)[end]
    reach = f"up to {1000 * metres:.0f} mm" if metres >= 0.001 else "less than 1 mm"
    return (
        f"Its {side} lies {reach} outside the field of view: shadows from there pass the photo's {side} edge. "
        f"Bring that side in, or photograph the wall as far as {axis} = {needed:.3f}."
    )


def plan_figure(rig: Rig) -> Figure:
    """The rig and its field of view, from above and from the side."""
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
    return figure
