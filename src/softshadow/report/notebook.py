"""How a rig and a reconstruction show themselves in Jupyter: still pictures, which any viewer of notebooks can show."""

import io
from typing import TYPE_CHECKING

from PIL import Image

from softshadow.report import pictures
from softshadow.report.pages import render
from softshadow.rig import Rig

if TYPE_CHECKING:
    from softshadow.inverse.result import Reconstruction


def rig_html(rig: Rig) -> str:
    from softshadow.report.plan import describe, plan_figure

    drawing = io.BytesIO()
    plan_figure(rig).savefig(drawing, format="png", dpi=70)
    return render("notebook.html", tiles={"The rig": Image.open(drawing)}, lines=describe(rig), warnings=[])


def reconstruction_html(result: "Reconstruction") -> str:
    from softshadow.report.reconstruction import describe  # it loads torch, which a rig does not need
    from softshadow.report.shading import mesh_picture

    white, side = pictures.white_level(result.photo), 192
    tiles = {
        "Photo": pictures.in_true_aspect(pictures.light_picture(result.photo, white), result.rig.wall, side),
        "Fit": pictures.in_true_aspect(pictures.light_picture(result.fit, white), result.rig.wall, side),
        "Emitter": pictures.in_true_aspect(pictures.light_picture(result.emitter), result.rig.emitter, side),
    }
    if len(result.occluder.faces):
        cube = pictures.bounding_cube(pictures.seen_obliquely(result.occluder.vertices))
        tiles["Occluder"] = mesh_picture(result.occluder, cube, pictures.ESTIMATED, side)
    lines = [f"Method {result.method}", *describe(result)]
    return render("notebook.html", tiles=tiles, lines=lines, warnings=[doubt.message for doubt in result.warnings])
