"""The rig built in Blender, and its wall rendered by Cycles.

Nothing is fitted. A source of radiosity f has the radiance f/π, and a white wall under an irradiance E has the
radiance E/π, so an emission strength of f makes a pixel read E: the value of the fast engine's formula.
"""

from collections.abc import Iterator, Sequence
from functools import partial, reduce
from typing import Any

import bpy
import lit_objects
import numpy as np
import stage

CAMERA_GAP = 1e-3  # the camera is this near the wall, so that it never sees the occluder


def main(
    rig: dict[str, Any],
    occluder: dict[str, Any] | None,
    paths: int,
    threads: int,
    scratch: str,
    emitters: Sequence[np.ndarray] = (),
    objects: Sequence[dict[str, Any]] = (),
) -> np.ndarray:
    """Render the irradiance of the wall, (photos, wall rows, wall columns, 3), with `paths` light paths a pixel.

    There is one photo for each of `emitters`, (rows, columns, 3), or one of all the lit `objects`. Those and the
    `occluder` are as for `things.add`, in the rig's frame.
    """
    rows, columns = rig["wall"]["pixels"]
    scene = stage.new_scene(rows, columns, paths, threads)
    scene.cycles.sampling_pattern = "TABULATED_SOBOL"  # no noisier here than the default, and quicker
    stage.prefer_gpu(scene)
    if objects:
        lit_objects.add(scene, objects)
    if occluder:
        stage.add_mesh(occluder["vertices"], occluder["faces"], stage.matte((0, 0, 0)))
    _add_wall(scene, rig)
    return np.stack([stage.render(scratch)] if objects else list(_photos(rig, emitters, scratch)))


def _add_wall(scene: Any, rig: dict[str, Any]) -> None:
    """A white wall, and a camera whose pixels are the rig's."""
    wall, distance = rig["wall"], rig["distance"]
    (rows, columns), width, height = wall["pixels"], np.ptp(wall["x"]), np.ptp(wall["z"])
    x, z = np.mean(wall["x"]), np.mean(wall["z"])
    corners = [(x + across * width, distance, z + up * height) for across, up in ((-1, -1), (1, -1), (1, 1), (-1, 1))]
    stage.add_mesh(corners, [(0, 1, 2, 3)], stage.matte((1, 1, 1)))

    camera = scene.camera
    camera.location, camera.rotation_euler = (x, distance - CAMERA_GAP, z), (np.pi / 2, 0, 0)
    camera.data.type, camera.data.sensor_fit, camera.data.ortho_scale = "ORTHO", "HORIZONTAL", width
    camera.data.clip_start, camera.data.clip_end = CAMERA_GAP / 10, 10 * CAMERA_GAP
    pixel = np.array([width / columns, height / rows])
    scene.render.pixel_aspect_x, scene.render.pixel_aspect_y = pixel / pixel.min()
    # The formula is for a pixel's centre.
    scene.cycles.pixel_filter_type, scene.cycles.filter_width = "GAUSSIAN", 0.01


def _photos(rig: dict[str, Any], emitters: Sequence[np.ndarray], scratch: str) -> Iterator[np.ndarray]:
    material = _screen_material(rig["emitter"])
    for emitter in emitters:
        if not emitter.any():
            yield np.zeros((*rig["wall"]["pixels"], 3), np.float32)
            continue
        screen = _add_screen(rig["emitter"], emitter, material)
        yield stage.render(scratch)
        bpy.data.meshes.remove(screen.data)


def _add_screen(plane: dict[str, Any], emitter: np.ndarray, material: Any) -> Any:
    """One glowing square for each pixel that is not black, so that few paths are wasted on those that are.

    Cycles deals paths out evenly over the squares. With a power of two of them, each gets exactly its share, and the
    wall has no noise outside the penumbra; so black squares, behind the screen, make up the number.
    """
    lit = np.flatnonzero(emitter.any(axis=2))
    squares = np.resize(lit, 1 << (len(lit) - 1).bit_length())
    rows, columns = np.divmod(squares, emitter.shape[1])
    is_spare = np.arange(len(squares))[:, None] >= len(lit)
    # An emitter's columns run toward −x, and its rows downward.
    x = np.linspace(plane["x"][1], plane["x"][0], emitter.shape[1] + 1)[columns[:, None] + (0, 1, 1, 0)]
    z = np.linspace(plane["z"][1], plane["z"][0], emitter.shape[0] + 1)[rows[:, None] + (0, 0, 1, 1)]
    corners = np.stack([x, np.zeros_like(x) - is_spare, z], axis=-1).reshape(-1, 3)
    screen = stage.add_mesh(corners, np.arange(len(corners)).reshape(-1, 4), material)
    colours = np.pad(emitter[rows, columns] * ~is_spare, ((0, 0), (0, 1)), constant_values=1).astype(np.float32)
    screen.data.attributes.new("light", "FLOAT_COLOR", "FACE").data.foreach_set("color", colours.ravel())
    return screen


def _screen_material(plane: dict[str, Any]) -> Any:
    """Emission that varies with direction as the rig's `view_exponents` and `falloff` say."""
    material, shader = stage.glowing()
    tree = material.node_tree
    node = partial(stage.compute, tree, "ShaderNodeMath")
    direction = tree.nodes.new("ShaderNodeSeparateXYZ")
    tree.links.new(tree.nodes.new("ShaderNodeNewGeometry").outputs["Incoming"], direction.inputs[0])
    x, y, z = (node("MULTIPLY", axis, axis) for axis in direction.outputs)
    factors = [
        node("POWER", node("DIVIDE", y, node("ADD", y, square)), exponent / 2)
        for square, exponent in ((x, plane["view_exponents"]["horizontal"]), (z, plane["view_exponents"]["vertical"]))
        if exponent
    ]
    if plane["falloff"] == "quartic":  # over the Lambertian falloff, it is 1/(x⁴ + y⁴ + z⁴) of the unit direction
        fourths = node("MULTIPLY_ADD", x, x, node("MULTIPLY_ADD", y, y, node("MULTIPLY", z, z)))
        factors.append(node("DIVIDE", 1, fourths))
    if factors:
        tree.links.new(reduce(partial(node, "MULTIPLY"), factors), shader.inputs["Strength"])
    return material
