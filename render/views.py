"""Views of a model, as in the paper: normalised to the unit cube, lit, and seen from outside."""

from typing import Any

import bpy
import numpy as np
import stage
import things
from mathutils import Matrix, Vector

SAMPLES = 16
CAMERA_DISTANCE = 2.5
MARGIN = 1.04
# Where each light comes from as the camera sees it, and its strength. A sample takes one light, so
# a number of lights that divides SAMPLES leaves no noise.
LIGHTS = (
    ((-0.7, 0.6, 1.0), 1.8),
    ((0.9, -0.1, 1.0), 0.7),
    ((0.2, 1.0, 0.1), 0.7),
    ((0.0, 0.0, 1.0), 0.5),
)


def main(
    model: dict[str, Any],
    to_upright: np.ndarray,
    angles: np.ndarray,
    size: int,
    engine: str,
    scratch: str,
) -> np.ndarray:
    """Render a model on black: linear (views, size, size, 3).

    `model` is as for `things.add`, and the (3, 3) rotation `to_upright` makes z its up axis.
    `angles` is (views, 2): azimuth and elevation in radians. `engine` is cycles or eevee.
    """
    scene = stage.new_scene(size, size, SAMPLES)
    scene.render.use_persistent_data = True
    if engine == "eevee":
        scene.render.engine = "BLENDER_EEVEE"
        scene.eevee.taa_render_samples = SAMPLES
    thing = things.add(model)
    _normalise(thing.data, to_upright)
    vertices = things.separate_faces(thing.data, gap=1e-4)
    # Without shadows, as in a real-time preview: overlapping faces would shade each other black.
    thing.visible_shadow = False
    for direction, strength in LIGHTS:
        sun = stage.add_sun(strength)
        sun.data.use_shadow = False
        sun.parent = scene.camera
        sun.rotation_euler = Vector(direction).to_track_quat("Z", "Y").to_euler()

    views = []
    for azimuth, elevation in angles:
        _aim(scene.camera, vertices, azimuth, elevation)
        bpy.context.view_layer.update()
        views.append(stage.render(scratch))
    return np.stack(views)


def _normalise(mesh: Any, to_upright: np.ndarray) -> None:
    """Stand a mesh upright in the unit cube, ignoring loose lines and points."""
    used = np.unique(stage.read_array(mesh.loops, "vertex_index", 1, np.int32))
    vertices = stage.read_array(mesh.vertices, "co", 3)[used] @ to_upright.T
    low, high = vertices.min(axis=0), vertices.max(axis=0)
    centre, longest = (low + high) / 2, float((high - low).max())
    turn = Matrix(to_upright.tolist()).to_4x4()
    mesh.transform(Matrix.Scale(1 / longest, 4) @ Matrix.Translation(-centre) @ turn)


def _aim(camera: Any, vertices: np.ndarray, azimuth: float, elevation: float) -> None:
    """Look at the origin from this direction, and zoom until the model fills the frame."""
    level = np.cos(elevation)
    backward = Vector((level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)))
    turn = backward.to_track_quat("Z", "Y")
    camera.location, camera.rotation_euler = CAMERA_DISTANCE * backward, turn.to_euler()
    seen = vertices @ np.array(turn.to_matrix())
    slopes = seen[:, :2] / (CAMERA_DISTANCE - seen[:, 2:])
    low, high = slopes.min(axis=0), slopes.max(axis=0)
    span = MARGIN * (high - low).max()
    camera.data.lens = camera.data.sensor_width / span
    camera.data.shift_x, camera.data.shift_y = (low + high) / 2 / span
