"""Models with matte materials: metal and glass have nothing to show in a black room."""

from functools import partial, reduce
from typing import Any

import bpy
import numpy as np
import stage

GREY = (0.6, 0.6, 0.6)
# Real black paint reflects a few percent; a model that reflected nothing would be no emitter.
DARKEST_ALBEDO = 0.04
EXTENSIONS = {"repeat": "REPEAT", "clamp": "EXTEND", "mirror": "MIRROR"}


def add(model: dict[str, Any]) -> Any:
    """Add a model as one object, in its own coordinates.

    `model` has the `path` of an OBJ file of triangles, or else the fields of `softshadow.io.meshes.surface.Surface`.
    """
    if "path" in model:
        return _import_obj(model["path"])
    thing = stage.add_mesh(model["vertices"], model["faces"])
    mesh = thing.data
    mesh.polygons.foreach_set("material_index", np.asarray(model["paint"], np.int32))
    if (uv := model.get("uv")) is not None:
        mesh.uv_layers.new(name="uv").uv.foreach_set("vector", np.ravel(uv).astype(np.float32))
    if (colours := model.get("colours")) is not None:
        opaque = np.pad(colours, ((0, 0), (0, 0), (0, 1)), constant_values=1).astype(np.float32)
        mesh.color_attributes.new("colour", "FLOAT_COLOR", "CORNER").data.foreach_set("color", opaque.ravel())
    images = {texture: _image(texture) for texture in {one["texture"] for one in model["materials"]} if texture}
    for described in model["materials"]:
        material = bpy.data.materials.new("matte")
        tree, factors = material.node_tree, [described["colour"]]
        if image := images.get(described["texture"]):
            texture = tree.nodes.new("ShaderNodeTexImage")
            texture.image, texture.extension = image, EXTENSIONS[described["wrap"]]
            texture.interpolation = "Closest" if described["is_pixelated"] else "Linear"
            factors.append(texture.outputs["Color"])
        _make_matte(tree, factors + _vertex_colours(tree, mesh))
        mesh.materials.append(material)
    return thing


def _image(content: bytes) -> Any:
    """A picture file's image, or None if Blender cannot read it: it would render magenta."""
    image = bpy.data.images.new("texture", 1, 1)
    image.pack(data=content, data_len=len(content))
    image.source, image.alpha_mode = "FILE", "NONE"  # what casts a shadow is opaque in a view too
    return image if image.size[0] else None


def _import_obj(path: str) -> Any:
    before = set(bpy.data.objects)
    bpy.ops.wm.obj_import(
        filepath=path,
        forward_axis="Y",
        up_axis="Z",
        use_split_objects=False,
        validate_meshes=False,  # it would drop one face of each pair: see `separate_faces`
    )
    thing = next((one for one in bpy.data.objects if one not in before and one.type == "MESH"), None)
    if not (thing and thing.data.polygons):
        raise ValueError("Blender finds no faces in it")
    mesh = thing.data
    if mesh.color_attributes:  # they move from the vertices to the corners, since `separate_faces` makes new vertices
        srgb = stage.read_array(mesh.color_attributes[0].data, "color_srgb", 4)
        srgb = srgb[stage.read_array(mesh.loops, "vertex_index", 1, np.int32)[:, 0]]
        srgb[:, :3] /= 255 if srgb.max() > 2 else 1  # as some scanners write them
        mesh.color_attributes.remove(mesh.color_attributes[0])
        mesh.color_attributes.new("colour", "FLOAT_COLOR", "CORNER").data.foreach_set("color_srgb", srgb.ravel())
    if not mesh.materials:
        mesh.materials.append(None)
    for slot, original in enumerate(mesh.materials):
        material = mesh.materials[slot] = original or bpy.data.materials.new("matte")
        tree = material.node_tree
        shader = next((node for node in tree.nodes if node.type == "BSDF_PRINCIPLED"), None) if original else None
        textures = [node for node in tree.nodes if node.type == "TEX_IMAGE" and node.image and node.image.size[0]]
        colour = shader.inputs["Base Color"].default_value[:3] if shader else GREY
        # A file with a texture or vertex colours often has a placeholder for its Kd.
        _make_matte(tree, [node.outputs["Color"] for node in textures[:1]] or _vertex_colours(tree, mesh) or [colour])
    return thing


def _vertex_colours(tree: Any, mesh: Any) -> list[Any]:
    """The output of a new node that gives a mesh's colours, if it has any."""
    if not mesh.color_attributes:
        return []
    node = tree.nodes.new("ShaderNodeVertexColor")
    node.layer_name = mesh.color_attributes[0].name
    return [node.outputs["Color"]]


def _make_matte(tree: Any, factors: list[Any]) -> None:
    """Make a material diffuse, with the product of `factors` for its albedo. Each is a colour or a node's output."""
    combine = partial(stage.compute, tree, "ShaderNodeVectorMath")
    albedo = reduce(partial(combine, "MULTIPLY"), factors)
    shader = stage.replace_shader(tree, "ShaderNodeBsdfDiffuse")
    tree.links.new(combine("MAXIMUM", albedo, (DARKEST_ALBEDO,) * 3), shader.inputs["Color"])


def separate_faces(mesh: Any, gap: float) -> np.ndarray:
    """Give each face its own corners, `gap` out along its normal; return them, (corners, 3).

    ShapeNet's faces come in pairs, back to back, one painted and one blank. Where they coincide a
    ray meets either at random and each shades the other; apart, the one that faces the ray wins.
    """
    # The normals stored in such files often point anywhere; flat shading needs none.
    if "custom_normal" in mesh.attributes:
        mesh.attributes.remove(mesh.attributes["custom_normal"])
    mesh.shade_flat()
    corners = stage.read_array(mesh.vertices, "co", 3)[stage.read_array(mesh.loops, "vertex_index", 1, np.int32)[:, 0]]
    sides = stage.read_array(mesh.polygons, "loop_total", 1, np.int32)[:, 0]
    corners += gap * np.repeat(stage.read_array(mesh.polygons, "normal", 3), sides, axis=0)
    mesh.vertices.add(max(0, len(corners) - len(mesh.vertices)))
    mesh.vertices.foreach_set("co", np.resize(corners, 3 * len(mesh.vertices)))
    mesh.loops.foreach_set("vertex_index", np.arange(len(corners), dtype=np.int32))
    mesh.update(calc_edges=True)
    return corners
