"""The files of one reconstruction."""

from collections.abc import Collection, Sequence
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml
from PIL import Image

from softshadow.inverse.result import Reconstruction
from softshadow.io.meshes import write_mesh, write_points
from softshadow.io.photos import write_array
from softshadow.io.writing import write_mat
from softshadow.report import pictures, views
from softshadow.report.pages import write_page
from softshadow.report.recognition import is_of_reconstruction
from softshadow.report.shading import mesh_picture
from softshadow.rig import Rig
from softshadow.runtime.atomic import atomic_path, write_json
from softshadow.runtime.outputs import Outputs
from softshadow.runtime.text import legible

if TYPE_CHECKING:
    from softshadow.evaluation.truth import Known, Truth

_PNG_SIDE = 512
_ALWAYS = "emitter.npy", "emitter.png", "occluder.ply", "report.html", "report.json"
FILM_FILES = "film.mp4", "film.npy"
_SOMETIMES = "points.ply", "result.mat", *FILM_FILES


def save_reconstruction(
    result: Reconstruction,
    folder: str | Path,
    title: str = "Reconstruction",
    *,
    truth: "Known | Sequence[Known]" = (),
    mat: bool = False,
    force: bool = False,
) -> Path:
    """Write the emitter, the occluder and the reports into `folder`, and return the path of `report.html`.

    `truth` is the true mesh, the true picture or a list of both, which the reports then score and show. `mat` adds
    `result.mat`, for MATLAB. An earlier result is replaced whole; other files only with `force`.
    """
    things = list(truth) if isinstance(truth, list | tuple) else [truth]
    inputs = [*things, *inputs_in(result.settings)]
    with result_outputs(folder, inputs, force, points=result.points is not None, mat=mat).writing() as stage:
        write_result(result, stage, title, mat, read_truths(things, result.rig)[0])
    return Path(folder, "report.html")


def inputs_in(settings: dict[str, Any]) -> list[object]:
    """Whatever in a result's settings may name a file that it was made from."""
    return [word for value in settings.values() for word in (value if isinstance(value, list) else [value])]


def read_truths(things: Sequence[Any], rig: Rig, photos: int = 1) -> "list[Truth | None]":
    if not things:
        return [None] * photos
    from softshadow.evaluation.truth import Truth  # the metrics take seconds to load

    return Truth.read(things, rig, photos)


def result_outputs(
    folder: str | Path, inputs: Collection[object], force: bool, *, points: bool, mat: bool, film: bool = False
) -> Outputs:
    """The files of a result, with or without its cloud, its MAT-file and its film."""
    names = [*compress(_SOMETIMES, (points, mat, film, film)), *_ALWAYS]
    return Outputs("reconstruct", folder, names, inputs, force, stale=_SOMETIMES, recognise=is_of_reconstruction)


def write_result(
    result: Reconstruction,
    stage: Path,
    title: str,
    mat: bool,
    truth: "Truth | None" = None,
    film: tuple[dict[str, Any], dict[int, Image.Image]] | None = None,
) -> dict[str, Any]:
    """Write a result's files into an empty folder, and return the content of `report.json`.

    `film` is the facts of the film that it belongs to, and some of its frames by their numbers.
    """
    additions = {"scores": truth and truth.scores(result), "film": film and film[0]}
    summary = legible(result.summary() | {name: value for name, value in additions.items() if value})
    write_array(stage / "emitter.npy", result.emitter)
    with atomic_path(stage / "emitter.png") as partial:
        shown = pictures.in_true_aspect(pictures.light_picture(result.emitter), result.rig.emitter, _PNG_SIDE)
        shown.save(partial, format="PNG")
    write_mesh(stage / "occluder.ply", result.occluder)
    if result.points is not None:
        write_points(stage / "points.ply", result.points)
    write_json(stage / "report.json", summary)
    if mat:
        arrays = {name: getattr(result, name) for name in ("emitter", "points", "photo", "fit")}
        mesh = {"vertices": result.occluder.vertices, "faces": result.occluder.faces + 1.0}
        write_mat(stage / "result.mat", arrays | mesh | {"report": summary})

    parts = {"scene": _scene(result), "fit": _fit(result), "samples": _samples(result), "frames": film and film[1]}
    parts["truth"] = _comparison(result, truth, summary["scores"]) if truth else None
    rig_file = yaml.safe_dump(summary["rig"], default_flow_style=None, sort_keys=False)
    page = stage / "report.html"
    write_page(page, "reconstruction.html", title=title, summary=summary, rig=result.rig, rig_file=rig_file, **parts)
    return summary


def describe(result: Reconstruction) -> list[str]:
    """A result's figures and notes, a line each."""
    misfits = result.misfits
    lines = [f"Misfit {misfits.result:.2%}; noise {misfits.noise:.2%}; with no occluder {misfits.without_occluder:.2%}"]
    if result.uncertainty:
        pose = dict(zip(("x", "y", "z", "size"), (*result.occluder.centre, result.occluder.size), strict=True))
        parts = (
            f"{axis} {1e3 * pose[axis]:.0f} ± {max(1e3 * spread, 1):.0f}" for axis, spread in result.uncertainty.items()
        )
        lines.append(f"Occluder, in mm: {', '.join(parts)}")
    return [*lines, *filter(None, [result.summary().get("trust")]), *result.notes]


def _scene(result: Reconstruction) -> dict[str, Any]:
    sides = {}
    if len(result.occluder.faces):
        mesh, cube = pictures.drawable(result.occluder), pictures.bounding_cube(result.occluder.vertices)
        sides = {view: mesh_picture(mesh, cube, pictures.ESTIMATED, 256, view) for view in pictures.VIEWS}
    view = views.scene_view(result.rig, result.emitter, result.occluder, result.photo)
    return {"view": view, "emitter": pictures.light_picture(result.emitter), "sides": sides}


def _comparison(result: Reconstruction, truth: "Truth", scores: dict[str, Any]) -> dict[str, Any]:
    """The two occluders are seen from one place and at one scale, so an error in either shows."""
    from softshadow.report.scores import single_table

    occluders, emitters = {}, {}
    if truth.occluder:
        meshes = {"True": (truth.occluder, pictures.TRUE), "Recovered": (result.occluder, pictures.ESTIMATED)}
        cube = pictures.bounding_cube(truth.occluder.vertices, result.occluder.vertices)
        for word, (mesh, colour) in meshes.items():
            occluders[f"{word} occluder"] = views.object_view([views.mesh_trace(word, mesh, colour)], cube, axes=False)
    if truth.emitter is not None:
        images = {"True emitter": truth.emitter, "Recovered emitter": result.emitter}
        emitters = {caption: pictures.light_picture(image) for caption, image in images.items()}
    return {"occluders": occluders, "emitters": emitters, "table": single_table(scores)}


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
