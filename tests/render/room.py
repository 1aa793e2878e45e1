"""Photograph a wall with Cycles from off to one side. Run in a folder that holds `room.npz` and `room.json`.

It writes `light.npy`, a photo for each picture and a last one of a white screen with no occluder, and `corners.npy`.
"""

import json
import sys
from pathlib import Path

import bpy
import numpy as np
from bpy_extras.object_utils import world_to_camera_view
from mathutils import Vector

sys.path.insert(0, str(Path(__file__).parents[2] / "render"))
import penumbra
import stage

ROWS, COLUMNS = 108, 144

rig, room = json.loads(Path("room.json").read_text()), np.load("room.npz")
(left, right), (bottom, top), distance = rig["wall"]["x"], rig["wall"]["z"], rig["distance"]
scene = stage.new_scene(ROWS, COLUMNS, 1)
scene.cycles.sampling_pattern, scene.cycles.filter_width = "TABULATED_SOBOL", 1

paint, shader = stage.new_material("ShaderNodeBsdfDiffuse")
tree = paint.node_tree
mottle = tree.nodes.new("ShaderNodeTexNoise")
mottle.inputs["Scale"].default_value = 150
albedo = stage.compute(tree, "ShaderNodeVectorMath", "MULTIPLY_ADD", mottle.outputs[0], (0.1,) * 3, (0.8, 0.77, 0.7))
tree.links.new(albedo, shader.inputs["Color"])
stage.add_mesh([(x, distance, z) for x, z in ((-2, -2), (3, -2), (3, 3), (-2, 3))], [(0, 1, 2, 3)], paint)
occluder = stage.add_mesh(room["vertices"], room["faces"], stage.matte((0, 0, 0)))

camera = scene.camera
camera.location, camera.data.lens = (1.35, -0.2, 0.75), 34
aim = camera.location - Vector(((left + right) / 2, distance, (bottom + top) / 2))
camera.rotation_euler = aim.to_track_quat("Z", "Y").to_euler()
camera.rotation_euler.rotate_axis("Z", 0.04)
bpy.context.view_layer.update()
marks = (left, top), (right, top), (right, bottom), (left, bottom)
seen = [world_to_camera_view(scene, camera, Vector((x, distance, z))) for x, z in marks]
np.save("corners.npy", [(COLUMNS * one.x, ROWS * (1 - one.y)) for one in seen])


def photo(picture):
    scene.cycles.samples = 256 if picture.any(axis=2).sum() > 8 else 32  # few lit squares need few paths
    (light,) = penumbra._photos(rig, [picture], str(Path.cwd()))
    return light


light = [photo(room[name]) for name in room if name.startswith("arr_")]
bpy.data.objects.remove(occluder)
np.save("light.npy", [*light, photo(np.ones((2, 2, 3)))])
