"""The files of one reconstruction."""

from pathlib import Path

import numpy as np

from softshadow.inverse.result import Reconstruction
from softshadow.io.atomic import write_json
from softshadow.io.meshes import write_mesh, write_points
from softshadow.io.photos import write_array, write_png
from softshadow.report.figures import brightened, data_url, fit_figure, scene_figure
from softshadow.report.pages import write_page

_PNG_SIDE = 256


def save_reconstruction(result: Reconstruction, folder: str | Path, title: str = "Reconstruction") -> Path:
    """Write the emitter, the occluder and the reports into `folder`, and return the path of `report.html`."""
    folder, summary = Path(folder), result.summary()
    write_array(folder / "emitter.npy", result.emitter)
    zoom = max(1, _PNG_SIDE // max(result.emitter.shape))
    write_png(folder / "emitter.png", brightened(result.emitter).repeat(zoom, axis=0).repeat(zoom, axis=1))
    write_mesh(folder / "occluder.ply", result.occluder)
    if result.points is None:
        (folder / "points.ply").unlink(missing_ok=True)  # an earlier result's cloud would pass for this one's
    else:
        write_points(folder / "points.ply", result.points)
    write_json(folder / "report.json", summary)

    surface = result.occluder.surface_points(20_000) if len(result.occluder.faces) else np.zeros((0, 3))
    scene, fit = scene_figure(result.emitter, surface, result.rig), fit_figure(result.photo, result.fit)
    page = folder / "report.html"
    write_page(page, "reconstruction.html", title=title, summary=summary, scene=data_url(scene), fit=data_url(fit))
    return page
