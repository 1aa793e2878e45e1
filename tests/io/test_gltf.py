"""glTF files, built from the specification. Blender's importer and exporters are a second opinion."""

import io
import json
import struct
import subprocess
import sys
from base64 import b64encode

import numpy as np
import pytest
import trimesh
from PIL import Image
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from softshadow import InputError
from softshadow.factory import bundles
from softshadow.io.meshes import parse_mesh, parse_surface, read_mesh
from softshadow.io.meshes.surface import Request

COMPONENTS = {"int8": 5120, "uint8": 5121, "int16": 5122, "uint16": 5123, "uint32": 5125, "float32": 5126}
CUBE = trimesh.creation.box((2, 2, 2))
SQUARE = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]], np.float32)


class File:
    """One mesh of one primitive, in one node, for a test to add to."""

    def __init__(self, positions=SQUARE, indices=(0, 1, 2, 2, 1, 3), **layout):
        self.binary, self.node = b"", {"mesh": 0}
        self.root = {"asset": {"version": "2.0"}, "accessors": [], "bufferViews": [], "nodes": [self.node]}
        self.primitive = {"attributes": {"POSITION": self.add(positions, **layout)}}
        if indices is not None:
            self.primitive["indices"] = self.add(np.uint16(indices).ravel())
        self.root |= {"meshes": [{"primitives": [self.primitive]}], "scenes": [{"nodes": [0]}], "scene": 0}

    def view(self, content, **fields):
        self.root["bufferViews"].append(
            {"buffer": 0, "byteOffset": len(self.binary), "byteLength": len(content)} | fields
        )
        self.binary += content + bytes(-len(content) % 4)
        return len(self.root["bufferViews"]) - 1

    def add(self, values, normalized=False, stride=0):
        """An accessor. With a `stride`, it is interleaved with other bytes."""
        values = values.astype(np.float32) if values.dtype == float else values
        values = values.reshape(len(values), -1)
        kind = {1: "SCALAR", 16: "MAT4"}.get(values.shape[1], f"VEC{values.shape[1]}")
        accessor = {"componentType": COMPONENTS[values.dtype.name], "count": len(values), "type": kind}
        if stride:
            content = b"".join((b"\xff" * 4 + row.tobytes()).ljust(stride, b"\xff") for row in values)
            accessor |= {"bufferView": self.view(content, byteStride=stride), "byteOffset": 4}
        else:
            accessor["bufferView"] = self.view(values.tobytes())
        self.root["accessors"].append(accessor | {"normalized": normalized})
        return len(self.root["accessors"]) - 1

    def require(self, name):
        self.root["extensionsUsed"] = self.root["extensionsRequired"] = [*self.root.get("extensionsUsed", []), name]

    def glb(self):
        text = json.dumps(self.root | {"buffers": [{"byteLength": len(self.binary)}]}).encode()
        chunks = (b"JSON", text + b" " * (-len(text) % 4)), (b"BIN\0", self.binary)
        body = b"".join(struct.pack("<I", len(content)) + kind + content for kind, content in chunks)
        return b"glTF" + struct.pack("<II", 2, 12 + len(body)) + body

    def gltf(self, uri=None):
        uri = uri or f"data:application/octet-stream;base64,{b64encode(self.binary).decode()}"
        return json.dumps(self.root | {"buffers": [{"byteLength": len(self.binary), "uri": uri}]}).encode()

    def triangles(self):
        mesh = parse_mesh(self.glb(), ".glb")
        return mesh.vertices[mesh.faces]


def random_move(rng):
    """A node's transform, in either form, and a function that does the same to points."""
    turn, scale, shift = Rotation.from_rotvec(rng.normal(size=3)), rng.uniform(0.5, 2, 3), rng.normal(size=3)
    if rng.integers(2):
        fields = {"rotation": turn.as_quat().tolist(), "scale": scale.tolist(), "translation": shift.tolist()}
    else:
        columns = np.vstack([turn.apply(np.diag(scale)), shift])
        fields = {"matrix": np.column_stack([columns, (0, 0, 0, 1)]).ravel().tolist()}
    return fields, lambda points: turn.apply(points * scale) + shift


def random_file(rng):
    """A cube that is quantised, interleaved, morphed, and then skinned or instanced; and its triangles."""
    dtype = np.dtype(rng.choice(["int8", "uint8", "int16", "uint16", "float32"]))
    stored = (50 * CUBE.vertices + (0 if dtype.kind == "i" else 60)).astype(dtype)
    normalized = dtype.kind != "f" and bool(rng.integers(2))
    file = File(stored, CUBE.faces, normalized=normalized, stride=int(rng.choice([16, 24])))
    file.require("KHR_mesh_quantization")
    points = stored / (np.iinfo(dtype).max if normalized else 1)

    bulge = (np.ptp(points) * rng.uniform(size=(1, 3))).astype(np.float32)
    places = {"bufferView": file.view(bytes([5])), "componentType": COMPONENTS["uint8"]}
    sparse = {"count": 1, "indices": places, "values": {"bufferView": file.view(bulge.tobytes())}}
    file.root["accessors"].append(
        {"componentType": COMPONENTS["float32"], "count": 8, "type": "VEC3", "sparse": sparse}
    )
    file.primitive["targets"] = [{"POSITION": len(file.root["accessors"]) - 1}]
    file.root["meshes"][0]["weights"] = [0.5]
    points[5] += 0.5 * bulge[0]

    (parent, by_parent), (own, by_own) = random_move(rng), random_move(rng)
    file.node |= own
    file.root["nodes"].append(parent | {"children": [0]})
    file.root["scenes"][0]["nodes"] = [1]
    match rng.integers(3):
        case 0:
            copies = [by_parent(by_own(points))]
        case 1:
            shifts, turns = rng.normal(size=(3, 3)), Rotation.from_rotvec(rng.normal(size=(3, 3)))
            attributes = {"TRANSLATION": file.add(shifts), "ROTATION": file.add(turns.as_quat())}
            file.node["extensions"] = {"EXT_mesh_gpu_instancing": {"attributes": attributes}}
            file.require("EXT_mesh_gpu_instancing")
            copies = [by_parent(by_own(turns[n].apply(points) + shifts[n])) for n in range(3)]
        case _:
            (joint, by_joint), share, bind = random_move(rng), rng.uniform(size=(8, 1)), np.stack([np.eye(4)] * 2)
            bind[:, 3, :3] = shifts = rng.normal(size=(2, 3))
            file.root["nodes"].append(joint)
            file.root["nodes"][1]["children"].append(2)
            file.root["skins"], file.node["skin"] = [{"joints": [1, 2], "inverseBindMatrices": file.add(bind)}], 0
            file.primitive["attributes"]["JOINTS_0"] = file.add(np.tile(np.uint8([0, 1, 0, 0]), (8, 1)))
            file.primitive["attributes"]["WEIGHTS_0"] = file.add(np.hstack([share, 1 - share, 0 * share, 0 * share]))
            copies = [share * by_parent(points + shifts[0]) + (1 - share) * by_parent(by_joint(points + shifts[1]))]
    return file, np.concatenate([copy[CUBE.faces] for copy in copies])


def test_any_valid_file_gives_its_triangles():
    rng = np.random.default_rng(0)
    for _ in range(60):
        file, triangles = random_file(rng)
        assert file.triangles() == pytest.approx(triangles, abs=1e-5 * np.abs(triangles).max())
        assert np.array_equal(parse_mesh(file.gltf(), ".gltf").vertices, parse_mesh(file.glb(), ".glb").vertices)


def test_a_file_cut_anywhere_is_refused():
    file, _ = random_file(np.random.default_rng(1))
    for content in file.glb(), file.gltf():
        for length in range(1, len(content)):
            with pytest.raises(InputError, match="cut short"):
                parse_mesh(content[:length], ".glb")


@pytest.mark.parametrize(("mode", "order"), [(4, [0, 1, 2, 2, 1, 3]), (5, [0, 1, 2, 3]), (6, [0, 1, 3, 2])])
@pytest.mark.parametrize("mirror", [1, -1])
def test_lists_strips_and_fans_face_the_same_way_even_in_a_mirror(mode, order, mirror):
    for file in File(SQUARE, order), File(SQUARE[order], None):
        file.primitive["mode"], file.node["scale"] = mode, [mirror, 1, 1]
        assert trimesh.triangles.cross(file.triangles()).tolist() == [[0, 0, 1]] * 2


def test_only_the_default_scenes_visible_surfaces_are_read():
    file = File()
    file.root["meshes"][0]["primitives"].append(file.primitive | {"mode": 1})
    hidden = {"extensions": {"KHR_node_visibility": {"visible": False}}}
    file.root["nodes"] += [{"mesh": 0, "translation": [0, 0, 7]}, {"mesh": 0} | hidden]
    file.root |= {"scenes": [{"nodes": [0]}, {"nodes": [1, 2]}], "scene": 1}
    assert file.triangles()[..., 2].tolist() == [[7] * 3] * 2


def test_whole_numbers_may_have_a_decimal_point():
    content = json.dumps(json.loads(File().gltf(), parse_int=float)).encode()
    assert b'"mesh": 0.0' in content and parse_mesh(content, ".gltf").areas.sum() == 1


def test_a_buffer_in_a_file_of_its_own(tmp_path):
    (path := tmp_path / "a.gltf").write_bytes(File().gltf("my%20data.bin"))
    with pytest.raises(InputError, match=r"a\.gltf: needs the file 'my data\.bin'"):
        read_mesh(path)
    (tmp_path / "my data.bin").write_bytes(File().binary)
    assert len(read_mesh(path).faces) == len(bundles.read_surface(bundles.gather(str(path))).faces) == 2


def test_colours_of_an_unlit_material_with_a_moved_texture_and_vertex_colours():
    Image.new("RGB", (1, 1)).save(picture := io.BytesIO(), "PNG")
    file = File()
    file.require("KHR_materials_unlit")
    move = {"KHR_texture_transform": {"offset": [0, 1], "rotation": np.pi / 2, "scale": [0.5, 0.5]}}
    base = {"baseColorFactor": [0.9, 0.1, 0.1, 1], "baseColorTexture": {"index": 0, "extensions": move}}
    file.root["materials"] = [{"pbrMetallicRoughness": base, "extensions": {"KHR_materials_unlit": {}}}]
    file.root |= {"textures": [{"source": 0}], "images": [{"bufferView": file.view(picture.getvalue())}]}
    file.primitive["material"] = 0
    file.primitive["attributes"]["TEXCOORD_0"] = file.add(SQUARE[:, :2])
    file.primitive["attributes"]["COLOR_0"] = file.add(np.full((4, 4), 51, np.uint8), normalized=True)
    surface = parse_surface(file.glb(), ".glb", Request(with_colours=True))
    assert [(one.colour, one.texture) for one in surface.materials] == [((0.9, 0.1, 0.1), picture.getvalue())]
    assert surface.colours == pytest.approx(0.2)
    # The extension's own example: the picture's lower left quarter, turned.
    assert surface.uv[0] == pytest.approx(np.array([[0, 0], [0, 0.5], [0.5, 0]]), abs=1e-6)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda file: file.require("EXT_meshopt_compression"), "^needs the glTF extension EXT_meshopt_compression"),
        (lambda file: file.root["asset"].update(version="1.0"), "^is glTF 1.0"),
        (lambda file: file.primitive.update(mode=0), "^holds no triangles"),
        (lambda file: file.node.update(children=[0]), "do not form trees"),
        (lambda file: file.root["accessors"][0].update(count=10**9), "over 6,000,000 vertices"),
        (lambda file: file.root["accessors"][0].update(count=5), "runs past the end"),
    ],
)
def test_a_refusal_names_its_cause(change, cause):
    change(file := File())
    with pytest.raises(InputError, match=cause):
        file.triangles()


WITH_BLENDER = """
import glob, os, bpy, numpy as np
for name in glob.glob("ours*.glb"):
    bpy.ops.wm.read_factory_settings(use_empty=True)
    bpy.ops.import_scene.gltf(filepath=name, disable_bone_shape=True)
    graph = bpy.context.evaluated_depsgraph_get()
    things = [one.evaluated_get(graph) for one in bpy.data.objects if one.type == "MESH"]
    np.save(name, [one.matrix_world @ vertex.co for one in things for vertex in one.data.vertices])

bpy.ops.wm.read_factory_settings(use_empty=True)
bpy.ops.mesh.primitive_cone_add(vertices=4, radius1=2**0.5, depth=3, location=(0, 0, 1.5))
bpy.ops.wm.obj_export(filepath="theirs.obj", forward_axis="Y", up_axis="Z")
for is_text in False, True:
    bpy.ops.wm.ply_export(filepath=f"theirs{is_text}.ply", ascii_format=is_text)
    bpy.ops.wm.stl_export(filepath=f"theirs{is_text}.stl", ascii_format=is_text)
bpy.ops.export_scene.gltf(filepath=os.path.abspath("theirs.gltf"), export_yup=False, export_format="GLTF_SEPARATE")
"""


@pytest.mark.slow
def test_blender_reads_our_files_alike_and_we_read_its_own(tmp_path):
    rng = np.random.default_rng(2)
    for number in range(12):
        file, _ = random_file(rng)
        for node in file.root["nodes"]:  # Blender's objects and bones hold no shear, and its bones no scale
            node.pop("matrix", None), node.pop("scale", None)
        (tmp_path / f"ours{number}.glb").write_bytes(file.glb())
    subprocess.run([sys.executable, "-c", WITH_BLENDER], cwd=tmp_path, check=True, capture_output=True)
    for path in tmp_path.glob("ours*.glb"):
        mesh, theirs = read_mesh(path), np.load(f"{path}.npy")[:, [0, 2, 1]] * (1, 1, -1)
        assert len(theirs) == len(mesh.vertices) and KDTree(theirs).query(mesh.vertices)[0].max() < 1e-3 * mesh.size
    for name in ".obj", "True.ply", "False.ply", "True.stl", "False.stl", ".gltf":
        mesh = read_mesh(tmp_path / f"theirs{name}")
        pyramid = trimesh.Trimesh(mesh.vertices, mesh.faces)
        assert (len(mesh.faces), pyramid.volume, *mesh.bounds[:, 2]) == pytest.approx((6, 4, 0, 3), abs=1e-4)


def test_draco():
    import DracoPy

    packed = DracoPy.encode(0.05 * CUBE.vertices, CUBE.faces)
    (identifier,) = (one["unique_id"] for one in DracoPy.decode(packed).attributes)
    file = File(CUBE.vertices, CUBE.faces)
    for accessor in file.root["accessors"]:
        del accessor["bufferView"]
    file.require(name := "KHR_draco_mesh_compression")
    file.primitive["extensions"] = {name: {"bufferView": file.view(packed), "attributes": {"POSITION": identifier}}}
    assert trimesh.triangles.mass_properties(file.triangles())["volume"] == pytest.approx(0.1**3, rel=1e-3)
