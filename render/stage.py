"""What the Blender scripts share: an empty scene, meshes, matte materials, a linear render."""

from pathlib import Path
from typing import Any

import bpy
import numpy as np

GPU_BACKENDS = ("OPTIX", "CUDA", "HIP", "METAL", "ONEAPI")


def new_scene(rows: int, columns: int, samples: int, threads: int = 1) -> Any:
    """Empty Blender and set Cycles up for direct light alone. 0 threads means every core."""
    bpy.ops.wm.read_factory_settings(use_empty=True)
    scene = bpy.context.scene
    render, cycles = scene.render, scene.cycles
    render.engine = "CYCLES"
    render.resolution_x, render.resolution_y, render.resolution_percentage = columns, rows, 100
    render.threads_mode, render.threads = ("FIXED", threads) if threads else ("AUTO", 1)
    # Float EXR bypasses the view transform, which is not linear by default.
    render.image_settings.file_format = "OPEN_EXR"
    render.image_settings.color_depth = "32"
    render.use_compositing = render.use_sequencer = False
    cycles.samples = samples
    cycles.max_bounces = 0
    cycles.use_adaptive_sampling = cycles.use_denoising = cycles.use_light_tree = False
    cycles.sample_clamp_indirect = cycles.light_sampling_threshold = 0
    scene.camera = add_object(bpy.data.cameras.new("camera"))
    return scene


def prefer_gpu(scene: Any) -> None:
    """Have Cycles use the GPUs of the first backend that has any."""
    preferences = bpy.context.preferences.addons["cycles"].preferences
    for backend in GPU_BACKENDS:
        try:
            preferences.compute_device_type = backend
        except TypeError:  # not built for this platform
            continue
        devices = preferences.get_devices_for_type(backend)
        if any(device.type == backend for device in devices):
            for device in devices:
                device.use = device.type == backend
            scene.cycles.device = "GPU"
            return
    preferences.compute_device_type = "NONE"


def add_object(data: Any) -> Any:
    """Put a mesh, a lamp or a camera in the scene."""
    thing = bpy.data.objects.new(data.name, data)
    bpy.context.scene.collection.objects.link(thing)
    return thing


def new_mesh(vertices: Any, faces: Any) -> Any:
    """Make a flat-shaded mesh of (n, 3) vertices and (m, corners) faces."""
    mesh = bpy.data.meshes.new("mesh")
    mesh.from_pydata(np.asarray(vertices).tolist(), [], np.asarray(faces).tolist())
    return mesh


def add_mesh(vertices: Any, faces: Any, material: Any = None) -> Any:
    """Put a `new_mesh` in the scene."""
    mesh = new_mesh(vertices, faces)
    if material:
        mesh.materials.append(material)
    return add_object(mesh)


def add_sun(strength: float) -> Any:
    """Add parallel light, which shines along its object's −z."""
    lamp = bpy.data.lights.new("sun", "SUN")
    lamp.energy, lamp.angle = strength, 0
    return add_object(lamp)


def new_material(shader: str) -> tuple[Any, Any]:
    """Return a material that consists of one shader node, and that node."""
    material = bpy.data.materials.new(shader)
    return material, replace_shader(material.node_tree, shader)


def replace_shader(tree: Any, shader: str) -> Any:
    for node in [node for node in tree.nodes if node.type == "OUTPUT_MATERIAL"]:
        tree.nodes.remove(node)
    node = tree.nodes.new(shader)
    tree.links.new(node.outputs[0], tree.nodes.new("ShaderNodeOutputMaterial").inputs["Surface"])
    return node


def compute(tree: Any, kind: str, operation: str, *inputs: Any) -> Any:
    """Add a maths node, and return its output. Each of its `inputs` is a constant or another node's output."""
    node = tree.nodes.new(kind)
    node.operation = operation
    for socket, value in zip(node.inputs, inputs, strict=False):
        if isinstance(value, bpy.types.NodeSocket):
            tree.links.new(value, socket)
        else:
            socket.default_value = value
    return node.outputs[0]


def matte(colour: Any) -> Any:
    """Return a diffuse material of this linear RGB albedo."""
    material, shader = new_material("ShaderNodeBsdfDiffuse")
    shader.inputs["Color"].default_value = (*colour, 1)
    return material


def glowing() -> tuple[Any, Any]:
    """A material that emits its mesh's `light` attribute, and its emission node."""
    material, shader = new_material("ShaderNodeEmission")
    attribute = material.node_tree.nodes.new("ShaderNodeAttribute")
    attribute.attribute_name = "light"
    material.node_tree.links.new(attribute.outputs["Color"], shader.inputs["Color"])
    return material, shader


def read_array(items: Any, field: str, width: int, dtype: Any = np.float32) -> np.ndarray:
    """Return one field of a Blender collection, (items, width)."""
    values = np.empty(len(items) * width, dtype)
    items.foreach_get(field, values)
    return values.reshape(-1, width)


def render(scratch: str) -> np.ndarray:
    """Render the scene, by way of a file in `scratch`: linear (rows, columns, 3), top row first."""
    bpy.context.scene.render.filepath = path = str(Path(scratch) / "render.exr")
    bpy.ops.render.render(write_still=True)
    image = bpy.data.images.load(path)
    columns, rows = image.size
    pixels = np.empty(rows * columns * 4, np.float32)
    image.pixels.foreach_get(pixels)
    bpy.data.images.remove(image)
    return pixels.reshape(rows, columns, 4)[::-1, :, :3].copy()
