"""glTF 2.0: the default scene at rest, with its skins, default morph weights and instances.

trimesh leaves those three out, and takes normalised integers at their face value.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import count, takewhile
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from softshadow.errors import InputError
from softshadow.io.meshes.gltf_data import DRACO, Document, Json, as_floats, extension
from softshadow.io.meshes.polygons import from_fan, from_strip
from softshadow.io.meshes.surface import Material, Request, Surface, check_indices

_TRIANGLES, _STRIP, _FAN = 4, 5, 6  # the lower modes are points and lines
_WRAPS: dict[int, Any] = {33071: "clamp", 33648: "mirror"}
_NEAREST = 9728
_GREY, _WHITE = (0.6, 0.6, 0.6), (1.0, 1.0, 1.0)


def read_gltf(content: bytes, request: Request) -> Surface:
    document = Document(content, request.neighbour)
    root = document.root
    nodes = root.get("nodes") or [{"mesh": index} for index in range(len(root.get("meshes", [])))]
    to_world = _world_matrices(nodes)
    shown = [(index, nodes[index]) for index in _shown(root, nodes) if "mesh" in nodes[index]]
    request.check_faces(sum(_declared_faces(root, node) for _, node in shown))

    @cache
    def primitives(mesh: int) -> list[_Primitive]:
        return [_Primitive(document, one) for one in _surfaces(root["meshes"][mesh])]

    copies = []
    with np.errstate(invalid="ignore", over="ignore"):  # coordinates that are not finite are refused later
        for index, node in shown:
            weights = node.get("weights", root["meshes"][node["mesh"]].get("weights", []))
            for primitive in primitives(node["mesh"]):
                positions, matrices = primitive.morphed(weights), to_world[index] @ _instances(document, node)
                if "skin" in node and primitive.has("JOINTS_0"):  # the joints alone place it, and not its own node
                    positions = primitive.skinned(positions, _joints(document, node, to_world))
                    matrices = np.eye(4)[None]
                copies.append(_Copies(primitive, positions, matrices))
        if not copies:
            raise InputError("holds no triangles")
        vertices = [one.vertices for one in copies]
        starts = np.cumsum([0, *map(len, vertices[:-1])])
        faces = np.concatenate([one.faces + start for one, start in zip(copies, starts, strict=True)])
    if not request.with_colours:
        return Surface(np.concatenate(vertices), faces)
    return _coloured(document, copies, np.concatenate(vertices), faces)


def _world_matrices(nodes: list[Json]) -> dict[int, np.ndarray]:
    pending = [(index, np.eye(4)) for index in _roots(nodes)]
    matrices: dict[int, np.ndarray] = {}
    while pending and pending[-1][0] not in matrices:
        index, parent = pending.pop()
        matrices[index] = parent @ _local_matrix(nodes[index])
        pending += [(child, matrices[index]) for child in dict.fromkeys(nodes[index].get("children", []))]
    if pending or len(matrices) != len(nodes):
        raise InputError("is damaged: its nodes do not form trees")
    return matrices


def _roots(nodes: list[Json]) -> list[int]:
    return sorted(set(range(len(nodes))).difference(*(node.get("children", []) for node in nodes)))


def _local_matrix(node: Json) -> np.ndarray:
    if "matrix" in node:
        return np.reshape(node["matrix"], (4, 4)).T
    return _composed(1, node.get("translation"), node.get("rotation"), node.get("scale"))[0]


def _composed(number: int, translation: Any, rotation: Any, scale: Any) -> np.ndarray:
    """(number, 4, 4) matrices that scale, then turn, then move. A part may be None."""
    matrices = np.tile(np.eye(4), (number, 1, 1))
    if rotation is not None and np.any(rotation):
        matrices[:, :3, :3] = Rotation.from_quat(rotation).as_matrix()
    if scale is not None:
        matrices[:, :3, :3] *= np.reshape(scale, (-1, 1, 3))
    if translation is not None:
        matrices[:, :3, 3] = translation
    return matrices


def _shown(root: Json, nodes: list[Json]) -> Iterator[int]:
    """The visible nodes of the default scene; with no scenes, of the whole file."""
    scenes = root.get("scenes")
    pending = (scenes[root.get("scene", 0)].get("nodes", []) if scenes else _roots(nodes))[::-1]
    seen = set()
    while pending:
        index = pending.pop()
        if index not in seen and extension(nodes[index], "KHR_node_visibility").get("visible", True):
            seen.add(index)
            yield index
            pending += nodes[index].get("children", [])[::-1]


def _surfaces(mesh: Json) -> list[Json]:
    primitives = mesh.get("primitives", [])
    return [one for one in primitives if one.get("mode", _TRIANGLES) >= _TRIANGLES and "POSITION" in one["attributes"]]


def _instance_attributes(node: Json) -> Json:
    return extension(node, "EXT_mesh_gpu_instancing").get("attributes", {})


def _declared_faces(root: Json, node: Json) -> int:
    total, accessors = 0, root.get("accessors", [])
    for primitive in _surfaces(root["meshes"][node["mesh"]]):
        corners = accessors[primitive.get("indices", primitive["attributes"]["POSITION"])]["count"]
        total += max(1, corners // 3 if primitive.get("mode", _TRIANGLES) == _TRIANGLES else corners - 2)
    return total * max((accessors[index]["count"] for index in _instance_attributes(node).values()), default=1)


def _instances(document: Document, node: Json) -> np.ndarray:
    """(instances, 4, 4), within the node."""
    parts = {name: document.floats(index) for name, index in _instance_attributes(node).items()}
    number = max(map(len, parts.values()), default=1)
    return _composed(number, parts.get("TRANSLATION"), parts.get("ROTATION"), parts.get("SCALE"))


def _joints(document: Document, node: Json, to_world: dict[int, np.ndarray]) -> np.ndarray:
    """(joints, 4, 4): where each joint of a node's skin takes the vertices that are bound to it."""
    skin = document.root["skins"][node["skin"]]
    matrices = np.stack([to_world[joint] for joint in skin["joints"]])
    if "inverseBindMatrices" not in skin:
        return matrices
    return matrices @ document.floats(skin["inverseBindMatrices"]).reshape(-1, 4, 4)[: len(matrices)].swapaxes(1, 2)


class _Primitive:
    """`faces` index the vertices that some face uses, and attributes are those of these alone."""

    def __init__(self, document: Document, description: Json) -> None:
        self._document, self.description = document, description
        self._decoded: dict[str, np.ndarray] = {}
        vertex_count = document.root["accessors"][description["attributes"]["POSITION"]]["count"]
        if draco := extension(description, DRACO):
            faces = self._decode(draco)
            vertex_count = len(self._decoded["POSITION"])
        else:
            is_indexed = "indices" in description
            indices = document.stored(description["indices"])[:, 0] if is_indexed else np.arange(vertex_count)
            indices = indices.astype(np.int64)
            unpack = {_STRIP: from_strip, _FAN: from_fan}.get(description.get("mode", _TRIANGLES))
            faces = unpack(indices) if unpack else indices[: len(indices) // 3 * 3]
        check_indices(faces, vertex_count)
        self._used, faces = np.unique(faces, return_inverse=True)
        self.faces = faces.reshape(-1, 3)

    def _decode(self, draco: Json) -> np.ndarray:
        import DracoPy

        mesh = DracoPy.decode(bytes(self._document.view(draco["bufferView"])))
        for name, identifier in draco["attributes"].items():
            accessor = self._document.root["accessors"][self.description["attributes"][name]]
            self._decoded[name] = as_floats(mesh.get_attribute_by_unique_id(identifier)["data"], accessor)
        return np.asarray(mesh.faces, np.int64)

    def has(self, name: str) -> bool:
        return name in self.description["attributes"]

    def attribute(self, name: str) -> np.ndarray:
        if name in self._decoded:
            return self._decoded[name][self._used]
        return self._document.floats(self.description["attributes"][name], self._used)

    def morphed(self, weights: list[float]) -> np.ndarray:
        positions = self.attribute("POSITION")
        for weight, target in zip(weights, self.description.get("targets", []), strict=False):
            if weight and "POSITION" in target:
                positions = positions + weight * self._document.floats(target["POSITION"], self._used)
        return positions

    def skinned(self, positions: np.ndarray, joints: np.ndarray) -> np.ndarray:
        """Linear blend skinning."""
        sets = list(takewhile(lambda number: self.has(f"JOINTS_{number}"), count()))
        bound, weights = (np.hstack([self.attribute(f"{kind}_{n}") for n in sets]) for kind in ("JOINTS", "WEIGHTS"))
        weights[weights.sum(axis=1) == 0, 0] = 1
        blend = np.zeros((len(positions), 3, 4))
        for joint, weight in zip(bound.T, weights.T / weights.sum(axis=1), strict=True):
            blend += weight[:, None, None] * joints[np.where(weight > 0, joint, 0).astype(int), :3]
        return np.einsum("vij,vj->vi", blend[..., :3], positions) + blend[..., 3]


@dataclass(frozen=True)
class _Copies:
    """A primitive, once for each of (copies, 4, 4) `matrices`."""

    primitive: _Primitive
    positions: np.ndarray
    matrices: np.ndarray

    @property
    def vertices(self) -> np.ndarray:
        return (self.positions @ self.matrices[:, :3, :3].swapaxes(1, 2) + self.matrices[:, None, :3, 3]).reshape(-1, 3)

    @property
    def faces(self) -> np.ndarray:
        is_mirrored = np.linalg.det(self.matrices[:, :3, :3])[:, None, None] < 0
        faces = np.where(is_mirrored, self.primitive.faces[:, ::-1], self.primitive.faces)
        return (faces + len(self.positions) * np.arange(len(faces))[:, None, None]).reshape(-1, 3)


def _coloured(document: Document, copies: list[_Copies], vertices: np.ndarray, faces: np.ndarray) -> Surface:
    materials: dict[Material, int] = {}
    paint, colours, uv = [], [], []
    look_up = cache(lambda index: _material(document, index))
    for one in copies:
        primitive, number, ones = one.primitive, len(one.matrices), np.ones((len(one.positions), 3))
        if "material" in primitive.description:
            material, reference = look_up(primitive.description["material"])
        else:
            material, reference = Material(_WHITE if primitive.has("COLOR_0") else _GREY), {}
        paint.append(np.full(number * len(primitive.faces), materials.setdefault(material, len(materials))))
        colours.append(
            np.tile(primitive.attribute("COLOR_0")[:, :3] if primitive.has("COLOR_0") else ones, (number, 1))
        )
        uv.append(np.tile(_texture_coordinates(primitive, reference, ones[:, :2]), (number, 1)))
    corner_colours, corner_uv = (np.concatenate(values).astype(np.float32)[faces] for values in (colours, uv))
    return Surface(vertices, faces, tuple(materials), np.concatenate(paint), corner_colours, corner_uv)


def _material(document: Document, index: int) -> tuple[Material, Json]:
    """A material's base colour, lit or unlit, and its reference to a texture. If that is black, its own glow."""
    described = document.root["materials"][index]
    if older := extension(described, "KHR_materials_pbrSpecularGlossiness"):
        colour, reference = older.get("diffuseFactor", _WHITE), older.get("diffuseTexture", {})
    else:
        base = described.get("pbrMetallicRoughness", {})
        colour, reference = base.get("baseColorFactor", _WHITE), base.get("baseColorTexture", {})
    if not any(colour[:3]) and "emissiveFactor" in described:
        colour, reference = described["emissiveFactor"], described.get("emissiveTexture", {})
    texture = document.root["textures"][reference["index"]] if reference else {}
    source = texture.get("source", extension(texture, "EXT_texture_webp").get("source"))
    if source is None:
        return Material(tuple(colour[:3])), {}
    sampler = document.root["samplers"][texture["sampler"]] if "sampler" in texture else {}
    wrap, is_pixelated = _WRAPS.get(sampler.get("wrapS", 0), "repeat"), sampler.get("magFilter") == _NEAREST
    return Material(tuple(colour[:3]), document.image(source), wrap, is_pixelated), reference


def _texture_coordinates(primitive: _Primitive, reference: Json, otherwise: np.ndarray) -> np.ndarray:
    transform = extension(reference, "KHR_texture_transform")
    name = f"TEXCOORD_{transform.get('texCoord', reference.get('texCoord', 0))}"
    if not (reference and primitive.has(name)):
        return otherwise
    cosine, sine = np.cos(transform.get("rotation", 0)), np.sin(transform.get("rotation", 0))
    uv = primitive.attribute(name) * transform.get("scale", 1) @ [[cosine, -sine], [sine, cosine]]
    return (uv + transform.get("offset", 0)) * (1, -1) + (0, 1)  # glTF's run from the top left
