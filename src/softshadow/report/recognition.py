"""Knowing our own files by their content, where no ledger lists them: release 0.1.0 kept none.

Each is a `recognise` for `runtime.outputs.Outputs`, and may raise at a stranger's file. A file of a result counts only
if it agrees with the others, so that one which the user has since replaced does not.
"""

import base64
import io
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from softshadow.report import pictures

_REPORT_KEYS = {"version", "method", "misfit", "occluder", "warnings", "settings", "rig", "softshadow"}
_PLY_HEADER = re.compile(
    rb"ply\nformat binary_little_endian 1.0\ncomment https://github.com/mikedh/trimesh\nelement vertex (\d+)\n"
    rb"property float x\nproperty float y\nproperty float z\n"
    rb"(element face \d+\nproperty list uchar int \w+\n)?end_header\n"
)
_EMITTER_ON_PAGE = re.compile(r'base64,([^"]+)" alt="Emitter, as seen facing it"')


def is_of_reconstruction(path: Path) -> bool:
    match path.name:
        case "report.json":
            return bool(_report(path.parent))
        case "report.html":
            page = path.read_text(encoding="utf-8")
            return '<p class="brand">softshadow</p>' in page and bool(_EMITTER_ON_PAGE.search(page))
        case "emitter.npy" | "emitter.png":
            return _emitter_has_witness(path)
        case "occluder.ply":
            return _is_reported_mesh(path)
        case "points.ply":
            return _is_reported_cloud(path)
    return False


def is_plan(path: Path) -> bool:
    """The drawing of a rig, by its size and the two colours of its field of view."""
    return _is_figure(path, (1210, 660), (253, 240, 194), (249, 217, 118))


def is_fit_figure(path: Path) -> bool:
    """`calibrate`'s picture, by its size and the ends of its colour scale."""
    return _is_figure(path, (1100, 363), pictures.DIVERGING[0], pictures.DIVERGING[-1])


def is_contact_sheet(path: Path) -> bool:
    """By its grid of cases, 396 × 156 pixels each, and its paper."""
    with Image.open(path) as sheet:
        if sheet.info or sheet.width % 396 != 12 or sheet.height % 156 != 12:
            return False
        return bool((np.asarray(sheet)[::156] == 245).all() and (np.asarray(sheet)[:, ::396] == 245).all())


def _is_figure(path: Path, size: tuple[int, int], *colours: tuple[int, int, int]) -> bool:
    with Image.open(path) as figure:
        if figure.size != size or not figure.info.get("Software", "").startswith("Matplotlib"):
            return False
        pixels = np.asarray(figure.convert("RGB"), dtype=np.int16)
    return all((abs(pixels - colour) <= 4).all(axis=-1).any() for colour in colours)


def _report(folder: Path) -> dict[str, Any]:
    text = (folder / "report.json").read_text(encoding="utf-8")
    report = json.loads(text)
    return report if report.keys() >= _REPORT_KEYS and text == json.dumps(report, indent=2) + "\n" else {}


def _emitter_has_witness(path: Path) -> bool:
    """The array, the picture and the page each show the emitter. Does another show what this file does?"""
    own = _shown_emitter(path)
    for name in {"emitter.npy", "emitter.png", "report.html"} - {path.name}:
        with suppress(Exception):
            small, large = sorted((own, _shown_emitter(path.with_name(name))), key=lambda picture: picture.width)
            enlarged = small.resize(large.size, Image.Resampling.NEAREST)
            if abs(np.asarray(enlarged, dtype=np.int16) - np.asarray(large)).max() <= 1:
                return True
    return False


def _shown_emitter(path: Path) -> Image.Image:
    if path.suffix == ".npy":
        return pictures.light_picture(np.load(path, mmap_mode="r"))
    content = path.read_bytes()
    if path.suffix == ".html":
        content = base64.b64decode(_EMITTER_ON_PAGE.findall(content.decode())[0])
    return Image.open(io.BytesIO(content))


def _is_reported_mesh(path: Path) -> bool:
    vertices, reported = _vertices(path, has_faces=True), _report(path.parent)["occluder"]
    if reported is None:
        return len(vertices) == 0
    centre, size = (vertices.min(axis=0) + vertices.max(axis=0)) / 2, np.ptp(vertices, axis=0).max()
    return np.allclose([*centre, size], [*reported["centre"], reported["size"]], rtol=1e-6, atol=1e-6)


def _is_reported_cloud(path: Path) -> bool:
    points, report = _vertices(path, has_faces=False), _report(path.parent)
    is_near = np.abs(np.median(points, axis=0) - report["occluder"]["centre"]).max() < report["occluder"]["size"] / 2
    return bool(report["method"] == "ssd" and len(points) == report["settings"]["points"] and is_near)


def _vertices(path: Path, has_faces: bool) -> np.ndarray:
    content = path.read_bytes()
    header = _PLY_HEADER.match(content)
    if header is None or bool(header[2]) != has_faces:
        raise ValueError("not a PLY file as we write them")
    return np.frombuffer(content, "<f4", 3 * int(header[1]), header.end()).reshape(-1, 3).astype(np.float64)
