"""The files of one reconstruction."""

from pathlib import Path
from typing import Any

import yaml
from PIL import Image

from softshadow.inverse.result import Reconstruction
from softshadow.io.meshes import write_mesh, write_points
from softshadow.io.photos import write_array, write_png
from softshadow.report import pictures, views
from softshadow.report.pages import write_page
from softshadow.runtime.atomic import write_json

_PNG_SIDE = 256


def save_reconstruction(result: Reconstruction, folder: str | Path, title: str = "Reconstruction") -> Path:
    """Write the emitter, the occluder and the reports into `folder`, and return the path of `report.html`."""
    folder, summary = Path(folder), result.summary()
    write_array(folder / "emitter.npy", result.emitter)
    zoom = max(1, _PNG_SIDE // max(result.emitter.shape))
    write_png(folder / "emitter.png", pictures.brightened(result.emitter).repeat(zoom, axis=0).repeat(zoom, axis=1))
    write_mesh(folder / "occluder.ply", result.occluder)
    if result.points is None:
        (folder / "points.ply").unlink(missing_ok=True)  # an earlier result's cloud would pass for this one's
    else:
        write_points(folder / "points.ply", result.points)
    write_json(folder / "report.json", summary)

    page = folder / "report.html"
    parts = {"scene": _scene(result), "fit": _fit(result), "samples": _samples(result)}
    rig_file = yaml.safe_dump(summary["rig"], default_flow_style=None, sort_keys=False)
    write_page(page, "reconstruction.html", title=title, summary=summary, rig=result.rig, rig_file=rig_file, **parts)
    return page


def _scene(result: Reconstruction) -> dict[str, Any]:
    sides = {}
    if len(result.occluder.faces):
        surface = result.occluder.surface_points(20_000)
        sides = {view: pictures.cloud_picture(surface, view=view) for view in pictures.VIEWS}
    view = views.scene_view(result.rig, result.emitter, result.occluder, result.photo)
    return {"view": view, "emitter": pictures.light_picture(result.emitter), "sides": sides}


def _fit(result: Reconstruction) -> dict[str, Any]:
    white = pictures.white_level(result.photo)
    residual, limit = pictures.residual_picture(result.photo, result.fit)
    photo = pictures.light_picture(result.photo, white)
    if result.clipped is not None:  # there the photo holds the fit, which would pass for a perfect one
        for picture in photo, residual:
            picture.paste("black", mask=Image.fromarray(result.clipped))
    return {
        "photo": photo,
        "fit": pictures.light_picture(result.fit, white),
        "residual": residual,
        "limit": limit,
        "colours": pictures.DIVERGING,
    }


def _samples(result: Reconstruction) -> dict[str, Any] | None:
    """SSD's alternatives in one cube, so that their places and sizes can be compared."""
    if not result.alternatives:
        return None
    clouds = [alternative.points for alternative in result.alternatives]
    cube = pictures.bounding_cube(*clouds)
    traces = [
        views.cloud_trace(f"sample {index + 1}", cloud) | {"visible": index == 0} for index, cloud in enumerate(clouds)
    ]
    choices = [(pictures.cloud_picture(one.points, cube, side=192), one.misfit) for one in result.alternatives]
    return {"view": views.object_view(traces, cube), "choices": choices}
