"""3D views for a page, in the rig's frame: figures as plotly.js reads them, which `templates/views.js` draws.

They are plain values, since plotly's classes take longer to load and check than the rest of a page takes to write.
No text of the user's may go into one: plotly reads tags in it.
"""

import base64
from typing import Any

import numpy as np
from PIL import Image

from softshadow.geometry.mesh import Mesh
from softshadow.report.pictures import ESTIMATED, bounding_cube, drawable, light_picture, shades
from softshadow.report.shading import corner_normals
from softshadow.rig import Rig

Trace = dict[str, Any]
View = dict[str, Any]
Camera = tuple[np.ndarray, np.ndarray]
"""The eye, and the point that it looks at."""

_MAX_PICTURE_SIDE = 128
_MAX_POINTS = 8192
_UNLIT = {"ambient": 1, "diffuse": 0, "specular": 0, "fresnel": 0}
_LIGHTS = np.array([[0.35, -0.4, 0.6], [0.25, 0.15, -0.1]])  # directions in the rig's frame, as long as they are strong
_LEVELS = 64


def scene_view(rig: Rig, emitter: np.ndarray, occluder: Mesh, photo: np.ndarray) -> View:
    """The emitter with its picture, the occluder in its region, and the wall with the photo."""
    # Each picture runs from its first column and its top row: the emitter's toward −x, and the photo's toward +x.
    planes = {
        "emitter": (emitter, rig.emitter.x[::-1], 0.0, rig.emitter.z[::-1]),
        "wall": (photo, rig.wall.x, rig.distance, rig.wall.z[::-1]),
    }
    region = np.stack([rig.occluder_region.low, rig.occluder_region.high])
    corners = {name: np.column_stack([x, (y, y), z]) for name, (_, x, y, z) in planes.items()}
    traces = [_picture_trace(name, light_picture(image), x, y, z) for name, (image, x, y, z) in planes.items()]
    traces.append(_box_trace("occluder region", region))
    subject = region
    if len(occluder.faces):
        traces.append(mesh_trace("occluder", occluder))
        subject = occluder.bounds

    everything = np.vstack([*corners.values(), region, subject])
    box = np.stack([everything.min(axis=0), everything.max(axis=0)])
    middle, span = box.mean(axis=0), np.ptp(box, axis=0).max()
    box += np.array([[-0.02], [0.02]]) * span

    def facing(name: str, direction: float) -> Camera:
        centre, extent = corners[name].mean(axis=0), np.ptp(corners[name], axis=0).max()
        return centre + np.array([0, direction * min(1.5 * extent, 0.95 * rig.distance), 0]), centre

    middle[2] -= 0.1 * span
    cameras = {
        "Overview": (middle + span * np.array([1.45, -0.95, 0.45]), middle),
        "Occluder": _close_up(bounding_cube(subject), np.array([1.6, -0.65, 0.6])),
        "Facing the wall": facing("wall", -1),
        "Facing the emitter": facing("emitter", 1),
        "From above": (middle + span * np.array([0, -0.02, 2.2]), middle),
    }
    return _view(traces, box, cameras)


def object_view(traces: list[Trace], cube: np.ndarray, axes: bool = True) -> View:
    """Meshes or clouds inside `cube`, from close by on the emitter's side."""
    return _view(traces, cube, {"Occluder": _close_up(cube, np.array([0.8, -1.7, 0.6]) * (1.2 if axes else 0.9))}, axes)


def mesh_trace(name: str, mesh: Mesh, colour: tuple[int, int, int] = ESTIMATED) -> Trace:
    """A shaded mesh. Its light is worked out here: plotly's shows every facet, and leaves one side of each dark."""
    mesh = drawable(mesh)
    light = (_LEVELS * np.abs(corner_normals(mesh) @ _LIGHTS.T).sum(axis=-1)).astype(np.int64).clip(0, _LEVELS - 1)
    keys, faces = np.unique(mesh.faces * _LEVELS + light, return_inverse=True)  # a vertex on an edge comes twice
    dark, pale = (f"rgb{tuple(shade)}" for shade in shades(colour, np.array([0.9, -0.6])).astype(int).tolist())
    scale = {"colorscale": [[0, dark], [0.6, f"rgb{colour}"], [1, pale]], "cmin": 0, "cmax": _LEVELS}
    lit = {"intensity": _packed(keys % _LEVELS, "u1"), "showscale": False, "lighting": _UNLIT}
    return _triangles(name, Mesh(mesh.vertices[keys // _LEVELS], faces.reshape(-1, 3))) | scale | lit


def cloud_trace(name: str, points: np.ndarray, colour: tuple[int, int, int] = ESTIMATED) -> Trace:
    """Points as dots, paler toward the wall."""
    points = points[:: -(-len(points) // _MAX_POINTS)]
    deep, pale = tuple(round(0.5 * level) for level in colour), tuple(round(140 + 0.45 * level) for level in colour)
    scale = [[0, f"rgb{deep}"], [0.5, f"rgb{colour}"], [1, f"rgb{pale}"]]
    marker = {"size": 1.4, "color": _packed(points[:, 1], "f4"), "colorscale": scale}
    return {"type": "scatter3d", "name": name, "mode": "markers", "marker": marker, **_coordinates(points)}


def _picture_trace(name: str, picture: Image.Image, x: tuple[float, ...], y: float, z: tuple[float, ...]) -> Trace:
    """An upright picture, as two triangles to a pixel: plotly has no textures."""
    picture.thumbnail((_MAX_PICTURE_SIDE, _MAX_PICTURE_SIDE), Image.Resampling.BOX)
    across, down = np.meshgrid(np.linspace(x[0], x[1], picture.width + 1), np.linspace(z[0], z[1], picture.height + 1))
    vertices = np.column_stack([across.ravel(), np.full(across.size, y), down.ravel()])
    first, below = np.arange(across.size).reshape(across.shape)[:-1, :-1].ravel(), picture.width + 1
    faces = (first[:, None, None] + np.array([[0, below, 1], [1, below, below + 1]])).reshape(-1, 3)
    colours = [f"#{colour}" for colour in picture.tobytes().hex(" ", 3).split() for _ in range(2)]
    return _triangles(name, Mesh(vertices, faces)) | {"facecolor": colours, "lighting": _UNLIT}


def _box_trace(name: str, box: np.ndarray) -> Trace:
    """A box's edges, as one line through its corners."""
    corners = np.array([0, 1, 3, 2, 0, 4, 5, 1, 5, 7, 3, 7, 6, 2, 6, 4])
    points = np.where(corners[:, None] >> np.arange(3) & 1, box[1], box[0])
    line = {"color": "#d98e04", "width": 2}
    return {"type": "scatter3d", "name": name, "mode": "lines", "line": line, **_coordinates(points)}


def _triangles(name: str, mesh: Mesh) -> Trace:
    corners = {key: _packed(column, "u4") for key, column in zip("ijk", mesh.faces.T, strict=True)}
    return {"type": "mesh3d", "name": name, **_coordinates(mesh.vertices), **corners}


def _coordinates(points: np.ndarray) -> Trace:
    hover = {"hovertemplate": "x %{x:.3f}, y %{y:.3f}, z %{z:.3f} m"}
    return {axis: _packed(column, "f4") for axis, column in zip("xyz", points.T, strict=True)} | hover


def _packed(values: np.ndarray, kind: str) -> dict[str, str]:
    return {"dtype": kind, "bdata": base64.b64encode(values.astype(f"<{kind}").tobytes()).decode()}


def _close_up(cube: np.ndarray, offset: np.ndarray) -> Camera:
    return cube.mean(axis=0) + offset * (cube[1] - cube[0]), cube.mean(axis=0)


def _view(traces: list[Trace], box: np.ndarray, cameras: dict[str, Camera], axes: bool = True) -> View:
    """Traces in a box with equal scales, seen at first by the first camera."""
    sides = box[1] - box[0]

    def scaled(lengths: np.ndarray) -> dict[str, float]:
        """plotly's cameras take the box's centre as their origin, and here its longest side as their unit."""
        return dict(zip("xyz", (lengths / sides.max()).tolist(), strict=True))

    placed = [
        {
            "eye": scaled(eye - box.mean(axis=0)),
            "center": scaled(target - box.mean(axis=0)),
            "up": {"x": 0, "y": 0, "z": 1},
        }
        for eye, target in cameras.values()
    ]
    style = {"visible": axes, "showspikes": False, "gridcolor": "#dde2e8", "zeroline": False, "nticks": 7}
    scene = {
        f"{axis}axis": style | {"range": edges.tolist(), "title": {"text": f"{axis} (m)"}}
        for axis, edges in zip("xyz", box.T, strict=True)
    }
    layout = {
        "scene": scene
        | {"aspectmode": "manual", "aspectratio": scaled(sides), "camera": placed[0], "dragmode": "turntable"},
        "margin": dict.fromkeys("lrtb", 0),
        "showlegend": False,
        "font": {"family": "system-ui, sans-serif", "size": 11, "color": "#5b6673"},
    }
    return {"data": traces, "layout": layout, "cameras": dict(zip(cameras, placed, strict=True))}
