from dataclasses import replace

import numpy as np
import pytest
import trimesh

from softshadow.evaluation.run import Answer
from softshadow.geometry.mesh import Mesh
from softshadow.report import pictures
from softshadow.report.figures import fit_figure, summary_figure
from softshadow.report.gallery import gallery_figure, ranked_cases, shown_points
from softshadow.report.shading import corner_normals, mesh_picture


def images(figure):
    return [np.asarray(axes.images[0].get_array()) for axes in figure.axes if axes.images]


def test_the_fit_has_the_photos_exposure_and_too_little_light_is_red(result):
    photo, fit, residual = images(fit_figure(result.photo, result.fit))
    assert (photo.max(), fit.max()) == (255, 188)
    assert tuple(residual[0, 0]) == pictures.DIVERGING[-1]
    assert tuple(residual[-1, -1]) == pictures.DIVERGING[2]


def test_the_summary_shows_both_occluders_at_one_scale(result):
    larger = result.occluder.placed(result.occluder.centre, 2 * result.occluder.size)
    _, true, recovered, _, _ = images(summary_figure(result, larger, result.emitter))
    assert (true < 255).any(axis=-1).sum() / (recovered < 255).any(axis=-1).sum() == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("order", [1, -1])
def test_a_mesh_hides_what_lies_behind_it(order):
    front, behind = [(-1, 0, -1), (1, 0, -1), (0, 0, 1)], [(-0.2, 0.1, -0.4), (0.1, 0.3, -0.4), (0, 0.1, 0)]
    vertices, faces = np.array(front + behind), np.arange(6).reshape(2, 3)
    cube = pictures.bounding_cube(pictures.seen_obliquely(vertices))
    both, alone = (
        mesh_picture(Mesh(vertices, shown), cube, pictures.TRUE, 32) for shown in (faces[::order], faces[:1])
    )
    assert both == alone


def test_a_box_keeps_its_edges_and_a_ball_is_smooth_however_their_faces_wind():
    def cosines(shape, expected):
        faces = np.where(np.arange(len(shape.faces))[:, None] % 3, shape.faces, shape.faces[:, ::-1])
        return np.abs((corner_normals(Mesh(np.array(shape.vertices), faces)) * expected(faces)).sum(axis=-1))

    box, ball = trimesh.creation.box((1, 2, 3)), trimesh.creation.icosphere(2)
    assert cosines(box, lambda _: box.face_normals[:, None]).min() > 0.99999
    assert cosines(ball, lambda faces: ball.vertices[faces]).min() > 0.999  # its faces' own normals reach 0.985


@pytest.mark.parametrize("view", pictures.VIEWS)
def test_a_mesh_lies_in_a_view_where_its_points_do(view, scene):
    tilted = Mesh(pictures.seen_obliquely(scene.occluder.vertices), scene.occluder.faces)
    cube = pictures.bounding_cube(tilted.vertices)
    solid = np.asarray(mesh_picture(tilted, cube, pictures.TRUE, 128, view)).min(axis=-1) < 255
    dots = np.asarray(pictures.cloud_picture(tilted.surface_points(9000), cube, view, 128)).min(axis=-1) < 255
    assert (solid & dots).sum() / (solid | dots).sum() > 0.8


def test_a_cloud_is_drawn_with_x_to_the_right_z_up_and_the_near_point_darker():
    picture = np.asarray(pictures.cloud_picture(np.array([(0, 0, 0), (1.0, 1, 1)]), side=66).convert("L"))
    assert picture[63, 3] < picture[3, 63] < picture[3, 3] == picture[63, 63] == 255


def test_no_case_has_two_ranks(evaluation):
    def ranks(count):
        return list(ranked_cases(replace(evaluation, cases=evaluation.cases[:count])))

    assert (ranks(1), ranks(2)) == (["best"], ["best", "worst"])


def test_a_shape_alone_is_shown_at_the_true_place_and_without_emitters(evaluation, result):
    unit = (result.points - result.occluder.centre) / result.occluder.size
    case = replace(evaluation.cases[0], answer=Answer(unit, placed=False))
    np.testing.assert_allclose(shown_points(case), result.points, atol=1e-3)
    assert len(gallery_figure(replace(evaluation, cases=[case])).axes) == 3
