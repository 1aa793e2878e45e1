"""What the Blender scripts share: an empty scene, meshes, matte materials, a linear render."""

from pathlib import Path
from typing import Any

import bpy
import numpy as np

GPU_BACKENDS = ("OPTIX", "CUDA", "HIP", "METAL", "ONEAPI")
GREY = (0.6, 0.6, 0.6, 1.0)
# Real black paint reflects a few percent; a model that reflected nothing would be no emitter.
DARKEST_ALBEDO = 0.04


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
    return material, _replace_shader(material.node_tree, shader)


def _replace_shader(tree: Any, shader: str) -> Any:
    for node in [node for node in tree.nodes if node.type == "OUTPUT_MATERIAL"]:
        tree.nodes.remove(node)
    node = tree.nodes.new(shader)
    tree.links.new(node.outputs[0], tree.nodes.new("ShaderNodeOutputMaterial").inputs["Surface"])
    return node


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


def _make_matte(material: Any) -> None:
    """Keep only a material's base colour: metal and glass have nothing to show in a black room."""
    tree = material.node_tree
    original = next((node for node in tree.nodes if node.type == "BSDF_PRINCIPLED"), None)
    base = original.inputs["Base Color"] if original else None
    textures = [node for node in tree.nodes if node.type == "TEX_IMAGE"]
    for texture in textures:
        if not (texture.image and texture.image.size[0]):  # it would render magenta
            tree.nodes.remove(texture)

    lifted = tree.nodes.new("ShaderNodeVectorMath")
    lifted.operation = "MAXIMUM"
    lifted.inputs[1].default_value = (DARKEST_ALBEDO,) * 3
    if base and base.is_linked:
        tree.links.new(base.links[0].from_socket, lifted.inputs[0])
    else:
        lifted.inputs[0].default_value = (base.default_value if base else GREY)[:3]
    shader = _replace_shader(tree, "ShaderNodeBsdfDiffuse")
    tree.links.new(lifted.outputs[0], shader.inputs["Color"])


def add_model(model: dict[str, Any]) -> Any:
    """Add a model as one object with matte materials, in the coordinates of its file.

    `model` has the `path` of an OBJ or GLB file, or else `vertices`, `faces`, a `palette` of
    colours and each face's index into it, `paint`.
    """
    if "path" not in model:
        thing = add_mesh(model["vertices"], model["faces"])
        for colour in model["palette"]:
            thing.data.materials.append(matte(colour))
        thing.data.polygons.foreach_set("material_index", np.asarray(model["paint"], np.int32))
        return thing

    before = set(bpy.data.objects)
    is_obj = Path(model["path"]).suffix.lower() == ".obj"
    if is_obj:
        bpy.ops.wm.obj_import(
            filepath=model["path"],
            forward_axis="Y",
            up_axis="Z",
            use_split_objects=False,
            validate_meshes=False,  # it would drop one face of each pair: see `separate_faces`
        )
    else:
        bpy.ops.import_scene.gltf(filepath=model["path"], disable_bone_shape=True)
    thing = _merge([part for part in bpy.data.objects if part not in before])
    if not is_obj:  # the glTF importer always turns +Y up to +Z up
        thing.data.transform(np.array([[1, 0, 0, 0], [0, 0, 1, 0], [0, -1, 0, 0], [0, 0, 0, 1]]).T)
    if not thing.data.materials:
        thing.data.materials.append(None)
    for slot, material in enumerate(thing.data.materials):
        if material:
            _make_matte(material)
        else:
            thing.data.materials[slot] = matte(GREY[:3])
    return thing


def _merge(parts: list[Any]) -> Any:
    """Bake imported objects, with their transforms and skins, into a single mesh object."""
    graph = bpy.context.evaluated_depsgraph_get()
    copies = []
    for part in parts:
        if part.type == "MESH" and part.data.polygons:
            mesh = bpy.data.meshes.new_from_object(part.evaluated_get(graph))
            mesh.transform(part.matrix_world)
            copies.append(add_object(mesh))
    if not copies:
        raise ValueError("Blender finds no faces in it")
    for part in parts:
        bpy.data.objects.remove(part)
    if len(copies) > 1:
        with bpy.context.temp_override(active_object=copies[0], selected_editable_objects=copies):
            bpy.ops.object.join()
    return copies[0]


def separate_faces(mesh: Any, gap: float) -> np.ndarray:
    """Give each face its own corners, `gap` out along its normal; return them, (corners, 3).

    ShapeNet's faces come in pairs, back to back, one painted and one blank. Where they coincide a
    ray meets either at random and each shades the other; apart, the one that faces the ray wins.
    """
    # The normals stored in such files often point anywhere; flat shading needs none.
    if "custom_normal" in mesh.attributes:
        mesh.attributes.remove(mesh.attributes["custom_normal"])
    mesh.shade_flat()
    corners = read_array(mesh.vertices, "co", 3)[read_array(mesh.loops, "vertex_index", 1, np.int32)[:, 0]]
    sides = read_array(mesh.polygons, "loop_total", 1, np.int32)[:, 0]
    corners += gap * np.repeat(read_array(mesh.polygons, "normal", 3), sides, axis=0)
    mesh.vertices.add(max(0, len(corners) - len(mesh.vertices)))
    mesh.vertices.foreach_set("co", np.resize(corners, 3 * len(mesh.vertices)))
    mesh.loops.foreach_set("vertex_index", np.arange(len(corners), dtype=np.int32))
    mesh.update(calc_edges=True)
    return corners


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
