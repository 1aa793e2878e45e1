import contextlib

import numpy as np
import pytest
import trimesh

from softshadow import InputError, Mesh
from softshadow.io.meshes import MESH_SUFFIXES, parse_mesh, read_mesh, read_occluder, write_mesh
from softshadow.rig import DEFAULT_RIG

BALL = trimesh.creation.icosphere(1)
FILES = {suffix: BALL.export(file_type=suffix[1:]) for suffix in MESH_SUFFIXES if suffix != ".gltf"} | {
    "text.stl": BALL.export(file_type="stl_ascii"),
    "text.ply": BALL.export(file_type="ply", encoding="ascii"),
}
FILES = {name: content.encode() if isinstance(content, str) else content for name, content in FILES.items()}
SQUARE = b"v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\n"
FACET = np.array([0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 1, 0], "<f4").tobytes() + bytes(2)
TEXT_FACET = b"facet normal 0 0 1\nouter loop\nvertex 0 0 0\nvertex 1e0 0 0\nvertex 0 1 0\nendloop\nendfacet\n"


@pytest.mark.parametrize("suffix", MESH_SUFFIXES)
def test_triangles_survive_each_format(tmp_path, suffix):
    write_mesh(tmp_path / f"a{suffix}", Mesh(BALL.vertices, BALL.faces))
    mesh = read_mesh((tmp_path / f"a{suffix}").rename(tmp_path / f"É ball{suffix.upper()}"))
    assert mesh.vertices[mesh.faces] == pytest.approx(BALL.triangles, abs=1e-6)


@pytest.mark.parametrize("name", FILES)
def test_a_file_cut_short_is_refused(name):
    content = FILES[name]
    assert len(parse_mesh(content, name[-4:]).faces) == 80
    for length in np.random.default_rng(0).integers(len(content) - 30, size=60):
        # An OBJ file has no count: cut among its faces, it may be a whole file with fewer of them.
        if name != ".obj" or not content[:length].rstrip().rpartition(b"\n")[2].startswith(b"f"):
            with pytest.raises(InputError):
                parse_mesh(content[:length], name[-4:])


@pytest.mark.parametrize("name", FILES)
def test_random_damage_gives_a_sound_mesh_or_a_reason(name):
    rng = np.random.default_rng(1)
    for _ in range(60):
        content = np.frombuffer(FILES[name], np.uint8).copy()
        content[rng.integers(len(content), size=2)] = rng.integers(256, size=2)
        with contextlib.suppress(InputError):
            mesh = parse_mesh(content.tobytes(), name[-4:])
            assert np.isfinite(mesh.areas).all() and mesh.areas.sum() > 0


@pytest.mark.parametrize("name", FILES)
def test_the_face_limit_holds(name):
    with pytest.raises(InputError, match="over 79 faces"):
        parse_mesh(FILES[name], name[-4:], max_faces=79)


@pytest.mark.parametrize(
    ("suffix", "content", "area"),
    [
        (".off", b"OFF4 1 0\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n4 0 1 2 3\n", 1),
        (".obj", b"\xef\xbb\xbf" + SQUARE.replace(b"\n", b"\r\n") + b"# caf\xe9\r\nf\t1//1 2//1 \\\r\n3//1 4//1", 1),
        (".obj", b"mtllib gone.mtl\n" + SQUARE + b"v 9 9 9\nl 1 5\nf 1 2 3\n", 0.5),
        (".obj", SQUARE + b"f -4 -3 -2 -1\nv 0 0 0\nv 1 0 0\nv 0 0.5 0\nf -3 -2 -1\n", 1.25),
        (".obj", (SQUARE + b"f 1 2 3\n").decode().encode("utf-16"), 0.5),
        (".obj", SQUARE + b"v 9 9 9\nf 1 2 3\nf 1 3 4", 1),
        (".obj", b"# from C:\\models\\\n" + SQUARE + b"f 1 2 3\n\x1a", 0.5),
        (".off", b"# by hand\n4 1 4\n\n0 0 0\n1 0 0 # a corner\n1 1 0\n0 1 0\n4 0 1 2 3 255 0 0", 1),
        (".stl", b"solid".ljust(80) + b"\1\0\0\0" + FACET + bytes(2), 0.5),
        (".stl", bytes(84) + 2 * FACET, 1),
        (".stl", b"SOLID my vertex 1 2 3\r\n" + TEXT_FACET.upper() + b"ENDSOLID\r\n" + bytes(2000), 0.5),
        (".stl", 2 * (b"solid a\n" + TEXT_FACET + b"endsolid a\n"), 1),
    ],
    ids=[
        *("glued header", "from Windows", "loose line", "relative indices", "UTF-16", "no last line end", "from DOS"),
        *("no keyword", "padded", "uncounted", "capitals", "two solids"),
    ],
)
def test_files_as_they_are_distributed(suffix, content, area):
    mesh = parse_mesh(content, suffix)
    assert (mesh.areas.sum(), mesh.size) == (area, 1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b" \n", "is empty"),
        (SQUARE, "holds no triangles"),
        (SQUARE + b"f 1 2 3\nf 1 3", "is cut short"),
        (5 * SQUARE + b"f 1 2 3", "seems cut short"),
        (SQUARE + b"f 1 2 5\n", "is damaged"),
        (SQUARE + b"f 1 2 x\n", "is damaged or cut short: line 5 is 'f 1 2 x'"),
        (SQUARE + b"cstype bspline\nsurf 0 1 0 1 1 2 3 4\n", "holds free-form"),
        (b"version https://git-lfs.github.com/spec/v1\n", "is a Git LFS pointer"),
        (SQUARE + b"f 1 2 2\n", "has zero area"),
        (SQUARE.replace(b"1 1", b"nan 1") + b"f 1 2 3\n", "has coordinates that are not finite"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, content, cause):
    (tmp_path / "bad.obj").write_bytes(content)
    with pytest.raises(InputError, match=f"bad.obj: {cause}"):
        read_mesh(tmp_path / "bad.obj")


@pytest.mark.parametrize(
    ("centre", "sides", "cause"),
    [
        ((370, 400, 290), (160, 20, 160), "millimetres"),
        ((0, 0, 0), (160, 3, 160), "millimetres"),
        ((0.37, 1.2, 0.29), (0.1, 0.1, 0.1), "outside the space between the emitter"),
    ],
)
def test_an_occluder_in_millimetres_or_past_the_wall_is_refused(centre, sides, cause):
    with pytest.raises(InputError, match=cause):
        read_occluder(Mesh(BALL.vertices * sides / 2 + centre, BALL.faces), DEFAULT_RIG)


@pytest.mark.parametrize(
    ("centre", "cause"),
    [
        ((0.3, 0, 0.3), "partly outside"),
        ((-0.3, 0.4, 0.3), "spans x = -0.35 to -0.25"),
        ((0.3, 0.4, 0.8), "spans z = 0.75 to 0.85"),
        ((0.3, 0.9, 0.8), ""),
    ],
)
def test_an_occluder_that_is_partly_or_sideways_out_of_place_gets_a_warning(centre, cause, caplog):
    read_occluder(Mesh(BALL.vertices * 0.05 + centre, BALL.faces), DEFAULT_RIG)
    assert cause in caplog.text and len(caplog.records) == bool(cause)
