"""Lit, matte objects as the light of a scene, as in the paper's first figure."""

from collections.abc import Sequence
from typing import Any

import bpy
import numpy as np
import stage
import things
from mathutils import Vector

LAMP_DIRECTION = (-0.3, 1.0, 0.6)  # where the objects' light comes from: the wall's side, and above
BAKE_SAMPLES = 16
BAKE_BOUNCES = 3
BAKE_FACES = 4000


def add(scene: Any, objects: Sequence[dict[str, Any]]) -> None:
    """Light the objects with a lamp that reaches nothing else, and have them emit what they reflect.

    A matte surface looks the same from every side, so this is the same light. Cycles aims its paths at emitters,
    while it would find the reflecting objects only by chance, with some thirty times the paths for the same noise.
    """
    models = [things.add(described) for described in objects]
    for thing in models:
        thing.data = _refined(thing.data)
        thing.data.color_attributes.active_color = thing.data.color_attributes.new("light", "FLOAT_COLOR", "CORNER")
        thing.select_set(True)
    lamp = stage.add_sun(np.pi)  # a white face square to it has a radiosity of 1, in the units above
    lamp.rotation_euler = Vector(LAMP_DIRECTION).to_track_quat("Z", "Y").to_euler()

    paths, scene.cycles.samples, scene.cycles.max_bounces = scene.cycles.samples, BAKE_SAMPLES, BAKE_BOUNCES
    bpy.context.view_layer.objects.active = models[0]
    bpy.ops.object.bake(type="COMBINED", target="VERTEX_COLORS")
    scene.cycles.samples, scene.cycles.max_bounces = paths, 0

    bpy.data.objects.remove(lamp)
    material, _ = stage.glowing()
    for thing in models:
        thing.data.materials.clear()
        thing.data.materials.append(material)


def _refined(mesh: Any) -> Any:
    """A copy of a mesh that can hold its own light: small faces, one of each pair, all turned toward the wall."""
    mesh.calc_loop_triangles()
    loops = stage.read_array(mesh.loop_triangles, "loops", 3, np.int32)
    vertex = stage.read_array(mesh.loops, "vertex_index", 1, np.int32)[loops, 0]
    # Each corner's position, its place in the texture, its colour and its face's material: (faces, 3, 10).
    corners = np.zeros((len(loops), 3, 10), np.float32)
    corners[..., :3] = stage.read_array(mesh.vertices, "co", 3)[vertex]
    if mesh.uv_layers:
        corners[..., 3:5] = stage.read_array(mesh.uv_layers[0].uv, "vector", 2)[loops]
    for colours in mesh.color_attributes[:1]:
        corners[..., 5:9] = stage.read_array(colours.data, "color", 4)[vertex if colours.domain == "POINT" else loops]
    corners[..., 9] = stage.read_array(mesh.loop_triangles, "material_index", 1, np.int32)

    corners = corners[np.argsort(-_normals(corners)[:, 1], kind="stable")]
    welded = np.unique(corners[..., :3].reshape(-1, 3), axis=0, return_inverse=True)[1].reshape(-1, 3)
    corners = corners[np.unique(np.sort(welded, axis=1), axis=0, return_index=True)[1]]
    corners = _bisected(np.where(_normals(corners)[:, 1, None, None] < 0, corners[:, ::-1], corners))

    # Cycles deals paths out along the list of faces, so neighbours in it should be neighbours in space.
    x, y, z = corners[..., :3].mean(axis=1).T / np.ptp(corners[..., :3], axis=(0, 1)).max()
    corners = corners[np.lexsort((x, np.floor(16 * z), np.floor(8 * y)))]

    flat = corners.reshape(-1, 10)
    copy = stage.new_mesh(flat[:, :3], np.arange(len(flat)).reshape(-1, 3))
    copy.uv_layers.new(name=mesh.uv_layers[0].name if mesh.uv_layers else "uv").uv.foreach_set(
        "vector", flat[:, 3:5].ravel()
    )
    for colours in mesh.color_attributes[:1]:
        copy.color_attributes.new(colours.name, "FLOAT_COLOR", "CORNER").data.foreach_set("color", flat[:, 5:9].ravel())
    for material in mesh.materials:
        copy.materials.append(material)
    copy.polygons.foreach_set("material_index", corners[:, 0, 9].astype(np.int32))
    return copy


def _normals(corners: np.ndarray) -> np.ndarray:
    """For (faces, 3, 3 or more) corners, normals as long as twice the faces' areas."""
    return np.cross(corners[:, 1, :3] - corners[:, 0, :3], corners[:, 2, :3] - corners[:, 0, :3])


def _bisected(corners: np.ndarray) -> np.ndarray:
    """Halve faces across their longest sides until none has more than its share of the area."""
    largest = np.linalg.norm(_normals(corners), axis=1).sum() / BAKE_FACES
    while (is_large := np.linalg.norm(_normals(corners), axis=1) > largest).any():
        large = corners[is_large]
        longest = np.linalg.norm((np.roll(large, -1, axis=1) - large)[..., :3], axis=2).argmax(axis=1)
        start, end, apex = (large[np.arange(len(large)), (longest + step) % 3] for step in range(3))
        halves = np.stack([start, (start + end) / 2, apex], axis=1), np.stack([(start + end) / 2, end, apex], axis=1)
        corners = np.concatenate([corners[~is_large], *halves])
    return corners
