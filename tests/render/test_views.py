import numpy as np
import pytest
import trimesh
from PIL import Image

from softshadow import Mesh
from softshadow.factory import blender
from softshadow.factory.primitives import box, cone, normalised
from softshadow.factory.sources import find_models
from softshadow.io.meshes import read_mesh, write_mesh
from softshadow.runtime import children

CUBE = box((0, 0, 0), 1)
SPIRE = normalised(cone(0.25, 0.01, 1))

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def views_of():
    def render(source, shape=CUBE):
        (model,), rng = find_models([source]), np.random.default_rng(0)
        return children.call(children.BLENDER, scratch, 300, blender.render_views, model, shape, 32, "cycles", rng)

    with children.workspace() as scratch:
        yield render


def painted_cube(folder, materials, groups=(("paint", 1),)):
    """An OBJ file with the cube's faces once for each group: a material, and a winding."""
    lines = ["mtllib cube.mtl", "vt 0.5 0.5", *(f"v {x} {y} {z}" for x, y, z in CUBE.vertices), "v 50 50 50", "l 1 17"]
    for material, winding in groups:
        lines += [f"usemtl {material}", *(f"f {a}/1 {b}/1 {c}/1" for a, b, c in CUBE.faces[:, ::winding] + 1)]
    (folder / "cube.obj").write_text("\n".join(lines) + "\n")
    if materials:
        (folder / "cube.mtl").write_text(materials)
    return folder


def hue(views):
    """The mean colour of a cube that fills much of each view, over its largest channel."""
    assert (views.max(axis=3) > 0.005).mean(axis=(1, 2)).min() > 0.4
    colour = views.mean(axis=(0, 1, 2))
    return colour / colour.max()


@pytest.mark.parametrize("name", ["a.obj", "a.glb", "a.obj:z", "a.glb:z", "a.off"])
def test_a_model_stands_upright_and_fills_the_frame(views_of, tmp_path, name):
    vertices = SPIRE.vertices if name.endswith((":z", ".off")) else SPIRE.vertices[:, [0, 2, 1]] * (1, 1, -1)
    write_mesh(tmp_path / name.removesuffix(":z"), Mesh(300 * vertices + 1000, SPIRE.faces))
    widths = (views_of(tmp_path / name, SPIRE).max(axis=3) > 0.005).sum(axis=2)
    assert (widths[:, 2:-2] > 0).all() and (widths[:, 4] < widths[:, 24] / 2).all()


def test_a_glb_nodes_transform_is_applied(views_of, tmp_path):
    scene = trimesh.Scene()
    to_y_up = trimesh.transformations.rotation_matrix(-np.pi / 2, (1, 0, 0))
    scene.add_geometry(trimesh.Trimesh(SPIRE.vertices, SPIRE.faces), transform=to_y_up)
    scene.export(tmp_path / "a.glb")
    widths = (views_of(tmp_path).max(axis=3) > 0.005).sum(axis=2)
    assert (widths[:, 4] < widths[:, 24] / 2).all()


@pytest.mark.parametrize("texture", [None, b"not a picture"])
def test_a_missing_or_broken_texture_is_not_magenta(views_of, tmp_path, texture):
    if texture:
        (tmp_path / "skin.jpg").write_bytes(texture)
    views = views_of(painted_cube(tmp_path, "newmtl paint\nKd 0.2 0.8 0.2\nmap_Kd skin.jpg\n"))
    assert hue(views) == pytest.approx((0.25, 1, 0.25), abs=0.01)  # which also shows that the light is linear


def test_a_texture_with_the_wrong_suffix_is_shown(views_of, tmp_path):
    Image.new("RGB", (4, 4), "blue").save(tmp_path / "skin.jpg", format="PNG")
    assert hue(views_of(painted_cube(tmp_path, "newmtl paint\nmap_Kd skin.jpg\n"))) == pytest.approx(
        (0, 0, 1), abs=0.05
    )


@pytest.mark.parametrize("materials", ["", "newmtl paint\nKd 0 0 0\nKs 1 1 1\nillum 3\nd 0\n"])
def test_no_material_and_black_glass_are_visible(views_of, tmp_path, materials):
    assert hue(views_of(painted_cube(tmp_path, materials))) == pytest.approx((1, 1, 1), abs=0.01)


def test_doubled_faces_show_their_outer_side(views_of, tmp_path):
    materials = "newmtl paint\nKd 0.8 0.1 0.1\nnewmtl blank\nKd 1 1 1\n"
    single = views_of(painted_cube(tmp_path, materials))
    doubled = views_of(painted_cube(tmp_path, materials, (("blank", -1), ("paint", 1))))
    assert np.linalg.norm(doubled - single) < 0.03 * np.linalg.norm(single)


def red_cube(path):
    cube = trimesh.Trimesh(CUBE.vertices, CUBE.faces, vertex_colors=np.tile((255, 0, 0), (len(CUBE.vertices), 1)))
    cube.export(path)


def unlit_cube(path, **material):
    def unlit(tree):
        tree["materials"][0]["extensions"] = {"KHR_materials_unlit": {}}

    material = trimesh.visual.material.PBRMaterial(**material or {"baseColorFactor": (255, 0, 0, 255)})
    visual = trimesh.visual.TextureVisuals(uv=np.full((len(CUBE.vertices), 2), 0.25), material=material)
    trimesh.Trimesh(CUBE.vertices, CUBE.faces, visual=visual).export(path, tree_postprocessor=unlit)


def textured_cube(path):
    picture = Image.new("RGB", (8, 8), "blue")
    picture.paste("red", (0, 4, 4, 8))
    unlit_cube(path, baseColorTexture=picture)


@pytest.mark.parametrize(
    ("name", "save"),
    [("a.obj", red_cube), ("a.ply", red_cube), ("a.glb", red_cube), ("a.glb", unlit_cube), ("a.glb", textured_cube)],
)
def test_a_files_colours_are_shown(views_of, tmp_path, name, save):
    save(tmp_path / name)
    assert hue(views_of(tmp_path)) == pytest.approx((1, 0.04, 0.04), abs=0.01)


def test_a_view_has_the_outline_of_the_triangles_that_cast_the_shadow(views_of, tmp_path):
    """A concave face that is not flat, which every reader splits in its own way."""
    arch = (0, 0, 0), (1, 0, 2), (1, 4, 0), (4, 4, 2), (4, 0, 0), (5, 0, 2), (5, 5, 0), (0, 5, 2)
    (tmp_path / "a.obj").write_text("".join(f"v {x} {y} {z}\n" for x, y, z in arch) + "f 1 2 3 4 5 6 7 8\n")
    write_mesh(tmp_path / "shadow.glb", read_mesh(tmp_path / "a.obj"))
    view, shadow = (views_of(tmp_path / name).max(axis=3) > 0.005 for name in ("a.obj", "shadow.glb"))
    assert (view != shadow).sum() < 0.01 * shadow.sum()
