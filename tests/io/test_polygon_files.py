"""Random polygons, written in each way that OBJ, OFF, PLY and STL allow."""

import struct

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from softshadow import InputError
from softshadow.io.colour import srgb_to_linear
from softshadow.io.meshes import parse_mesh, parse_surface, read_mesh
from softshadow.io.meshes.obj import triangulated
from softshadow.io.meshes.surface import Request

PLY_TYPES = {"uchar": "B", "int16": "h", "ushort": "H", "int": "i", "uint32": "I", "float": "f", "float64": "d"}


def random_polygons(rng, most_corners=12):
    """Flat stars, most of them concave, at any angle: the vertices, and each face's indices."""
    outlines = []
    for size in rng.integers(3, most_corners + 1, rng.integers(2, 6)):
        angles = 2 * np.pi * (np.arange(size) + rng.uniform(0, 0.4, size)) / size
        star = rng.uniform(0.2, 1, (size, 1)) * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
        outlines.append(Rotation.from_rotvec(rng.normal(size=3)).apply(star) + rng.normal(size=3))
    order = rng.permutation(sum(map(len, outlines)))
    vertices = np.concatenate(outlines).astype(np.float32).astype(float)[np.argsort(order)]
    return vertices, [face.tolist() for face in np.split(order, np.cumsum([len(one) for one in outlines[:-1]]))]


def vector_areas(vertices, faces):
    """By the shoelace formula, which needs no triangles."""
    return np.array([np.cross(vertices[face], vertices[np.roll(face, -1)]).sum(axis=0) / 2 for face in faces])


def as_text(rng, rows):
    gap, end = rng.choice([" ", "\t", "  "]), rng.choice(["\n", "\r\n", " \n", "\r"])
    return "".join(gap.join(map(str, row)) + end for row in rows).encode()


def obj(rng, vertices, faces):
    corner, first = rng.choice(["{}", "{}/1", "{}//1", "{}/1/1"]), rng.choice([1, -len(vertices)])
    extra = [[], [1.0], [0.5, 0.5, 0.5]][rng.integers(3)]
    rows = [["# a star"], ["o", "thing"], ["vt", 0, 0], ["vn", 0, 0, 1], *(["v", *one, *extra] for one in vertices)]
    return as_text(rng, [*rows, ["s", "off"], *(["f", *(corner.format(i + first) for i in face)] for face in faces)])


def off(rng, vertices, faces):
    keyword, extra = [("OFF", 0), ("COFF", 4), ("NOFF", 3), ("STCNOFF", 9)][rng.integers(4)]
    rows = [[keyword], ["# a star"], [len(vertices), len(faces), 0], *([*one, *[1] * extra] for one in vertices)]
    return as_text(rng, rows + [[len(face), *face, *[255] * rng.choice([0, 3, 4])] for face in faces])


def ply(rng, vertices, faces, colours=None):
    form = rng.choice(["ascii", "binary_little_endian", "binary_big_endian"])
    real, (length, index) = rng.choice(["float", "float64"]), rng.choice(list(PLY_TYPES)[:5], 2)
    of_vertices = [(real, name, vertices[:, axis]) for axis, name in enumerate("xyz")]
    of_vertices += [("uchar", name, column) for name, column in (colours or {}).items()]
    of_faces = [(f"list {length} {index}", rng.choice(["vertex_index", "vertex_indices"]), faces)]
    elements = {
        "vertex": [*of_vertices, ("int16", "quality", [-7] * len(vertices))],
        "face": [*of_faces, ("list uchar float", "texcoord", [[0.5] * 2 * len(face) for face in faces])],
        "edge": [("int", "vertex1", [0, 1]), ("int", "vertex2", [1, 2])],
    }
    header, rows = ["ply", f"format {form} 1.0", "comment end_header is below"], []
    for name in rng.permutation(list(elements)):
        properties = [elements[name][place] for place in rng.permutation(len(elements[name]))]
        header += [f"element {name} {len(properties[0][2])}", *(f"property {one[0]} {one[1]}" for one in properties)]
        for row in zip(*(one[2] for one in properties), strict=True):
            rows.append([])
            for (kind, *_), value in zip(properties, row, strict=True):
                *is_list, code = (PLY_TYPES[word] for word in kind.removeprefix("list").split())
                rows[-1] += [(is_list[0], len(value)), *((code, one) for one in value)] if is_list else [(code, value)]
    start = rng.choice(["\n", "\r\n"]).join([*header, "end_header", ""]).encode()
    if form == "ascii":
        return start + as_text(rng, [[value for _, value in row] for row in rows])
    return start + b"".join(struct.pack("<>"["big" in form] + code, value) for row in rows for code, value in row)


def stl(rng, vertices, faces):
    if rng.integers(2):
        facets = b"".join(struct.pack("<12fH", 0, 0, 0, *vertices[face].ravel(), 7) for face in faces)
        return b"solid facet".ljust(80) + struct.pack("<I", len(faces)) + facets + bytes(rng.choice([0, 2, 512]))
    rows = [["solid", "vertex"]]
    for face in faces:
        rows += [["facet", "normal", 0, 0, 0], ["outer", "loop"], *(["vertex", *one] for one in vertices[face])]
        rows += [["endloop"], ["endfacet"]]
    return as_text(rng, [*rows, ["endsolid"]])


def random_files(write, count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        vertices, faces = random_polygons(rng, 3 if write is stl else rng.choice([3, 4, 12]))
        yield write(rng, vertices, faces), vertices, faces


@pytest.mark.parametrize("write", [obj, off, ply, stl])
def test_any_valid_file_gives_its_polygons_area_and_winding(write):
    for content, vertices, faces in random_files(write, 60):
        mesh, areas = parse_mesh(content, f".{write.__name__}"), vector_areas(vertices, faces)
        assert np.array_equal(np.unique(mesh.vertices, axis=0), np.unique(vertices, axis=0))
        assert mesh.areas.sum() == pytest.approx(np.linalg.norm(areas, axis=1).sum(), rel=1e-5)
        assert vector_areas(mesh.vertices, mesh.faces).sum(axis=0) == pytest.approx(areas.sum(axis=0), abs=1e-5)


@pytest.mark.parametrize("write", [obj, off, ply, stl])
def test_a_file_cut_anywhere_is_refused_or_whole_or_said_to_be_unended(write):
    suffix = f".{write.__name__}"
    for content, _, _ in random_files(write, 5):
        whole = parse_mesh(content, suffix)
        for length in range(len(content)):
            try:
                part = parse_surface(content[:length], suffix, Request())
            except InputError:
                continue
            if not part.is_unended:
                # OBJ has no count, so one that is cut between two lines is a whole file with fewer faces.
                count = len(part.faces) if write is obj else len(whole.faces)
                assert np.array_equal(part.vertices[part.faces], whole.vertices[whole.faces[:count]])


def test_an_unended_file_is_read_with_a_warning(tmp_path, caplog):
    (tmp_path / "a.obj").write_text("v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nv 5 5 5\nf 1 2 3\nf 1 3 4")
    assert read_mesh(tmp_path / "a.obj").areas.sum() == 1
    assert "a.obj: read 2 triangles. Its last line has no line end" in caplog.text


@pytest.mark.parametrize(
    ("outline", "area"),
    [
        ([(0, 0), (1, 0), (1, 4), (4, 4), (4, 0), (5, 0), (5, 5), (0, 5)], 13),
        ([(0, 0), (1, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2), (0, 1)], 3),
        ([(0, 0), (3, 0), (3, 3), (0, 3), (0, 0), (1, 1), (1, 2), (2, 2), (2, 1), (1, 1)], 8),
    ],
    ids=["arch", "corners along a side", "keyhole"],
)
def test_a_concave_face_is_not_filled_in_from_any_first_corner(outline, area):
    vertices = "".join(f"\nv {x} 0.4 {z}" for x, z in outline)
    for first in range(len(outline)):
        content = f"{vertices}\nf {' '.join(map(str, np.roll(range(1, len(outline) + 1), first)))}\n".encode()
        assert parse_mesh(content, ".obj").areas.sum() == pytest.approx(area)


def test_the_obj_file_that_blender_is_shown_has_the_same_triangles():
    for content, _, _ in random_files(obj, 20):
        mesh, again = parse_mesh(content, ".obj"), parse_mesh(text := triangulated(content), ".obj")
        assert np.array_equal(mesh.faces, again.faces) and text.count(b"\nf") == len(mesh.faces)


def test_vertex_colours_are_srgb():
    rng = np.random.default_rng(1)
    vertices, faces = random_polygons(rng)
    colours = rng.integers(256, size=vertices.shape)
    content = ply(rng, vertices, faces, dict(zip(("red", "green", "blue"), colours.T, strict=True)))
    surface = parse_surface(content, ".ply", Request(with_colours=True))
    assert surface.colours == pytest.approx(srgb_to_linear(colours / 255)[surface.faces])


def test_a_scanners_triangle_strips():
    header = "ply\nformat ascii 1.0\nelement vertex 6\n" + "".join(f"property float {axis}\n" for axis in "xyz")
    header += "element tristrips 1\nproperty list int int vertex_indices\nend_header\n"
    body = "".join(f"{x} {y} 0\n" for x in range(3) for y in (1, 0)) + "9 0 1 2 3 -1 2 3 4 5\n"
    mesh = parse_mesh((header + body).encode(), ".ply")
    assert vector_areas(mesh.vertices, mesh.faces).tolist() == [[0, 0, 0.5]] * 4


@pytest.mark.parametrize(
    ("suffix", "content", "cause"),
    [
        (".off", b"OFF BINARY\n\0\0\0\3", "not read .binary."),
        (".off", b"4OFF\n3 1 0\n", "not three-dimensional"),
        (".ply", b"ply\nformat ascii 1.0\nelement vertex 1\nproperty float x\nend_header\n1\n", "only points"),
    ],
)
def test_a_whole_file_that_is_not_read_is_refused_by_name(suffix, content, cause):
    with pytest.raises(InputError, match=cause):
        parse_mesh(content, suffix)
