"""The blind fit, on seeded scenes of several kinds. Each bound lies a little under what the fit reaches."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import softshadow
from softshadow.factory.emitters import make_photograph, make_sign
from softshadow.factory.shapes import make_shape
from softshadow.geometry.mesh import Mesh
from softshadow.geometry.posing import Posing, draw_pose
from softshadow.geometry.rays import emitter_sides, slid_points
from softshadow.inverse.diagnostics import check_settled
from softshadow.inverse.measurement import Measurement, resized
from softshadow.inverse.networks import load_networks
from softshadow.inverse.solid.fit import Fitter, Start
from softshadow.inverse.solid.level import around_shadow
from softshadow.inverse.solid.lift import LiftingFrame
from softshadow.inverse.solid.pictures import redrawn
from softshadow.inverse.solid.projection import Projection, conjugate_gradients, gram_of
from softshadow.inverse.solid.shape import from_cloud
from softshadow.inverse.solid.start import guess_start
from softshadow.inverse.solid.tuning import QUICK, SolidTuning
from softshadow.metrics import aligned_psnr, emitter_psnr, outline_iou, placed_error
from softshadow.physics.outline import cast_outline
from softshadow.physics.sensor import add_camera_faults
from softshadow.physics.solid import Solid
from softshadow.rig import DEFAULT_RIG

RIG = DEFAULT_RIG.replace(emitter={"pixels": (20, 20)}, wall={"pixels": (64, 64)})
LAPTOP = RIG.replace(
    distance=0.6,
    emitter={"x": (0, 0.3), "z": (0.02, 0.21)},
    wall={"x": (-0.45, 0.2), "z": (-0.1, 0.5)},
    occluder_region={"x": (-0.08, 0.18), "y": (0.17, 0.33), "z": (0.03, 0.27)},
)
CHEAP = {"quick": True, "points": 512}


@cache
def scene_of(category, picture, seed, rig=RIG):
    rng, side = np.random.default_rng([7, seed]), np.ptp(rig.occluder_region.x)
    shape = make_shape(category, rng)
    occluder = draw_pose(shape, rig, rng, Posing((0.45 * side, 0.55 * side))).apply(shape)
    emitter = picture(rig.emitter.pixels, rng)
    photo = softshadow.simulate(occluder, emitter, rig, samples=5, snr=56)
    return SimpleNamespace(rig=rig, occluder=occluder, emitter=emitter, photo=photo)


def iou(result, scene):
    return float(outline_iou(cast_outline(scene.rig, result.occluder), cast_outline(scene.rig, scene.occluder)))


def test_the_projection_is_the_joint_minimum_and_its_leftover_the_derivative():
    generator = torch.Generator().manual_seed(0)
    matrix, nuisance, data, change, pull, mean = (
        torch.randn(shape, generator=generator, dtype=torch.float64)
        for shape in ((5, 12), (2, 3, 12), (2, 12), (2, 12), (2, 5), (3,))
    )
    precision = torch.diag_embed(1 + pull**2)
    projection = Projection(matrix, gram_of(matrix), (precision, pull), nuisance, mean)
    found = projection.solve(data)
    pictures, amounts = found.pictures.requires_grad_(), found.amounts.requires_grad_()
    residual = data - pictures @ matrix - amounts @ nuisance
    cost = (residual.square().sum() + ((1 + pull**2) * pictures**2).sum() + (amounts - mean).square().sum()) / 2
    cost = cost - (pull * pictures).sum()
    assert found.cost == pytest.approx(cost.item())
    assert all(gradient.abs().max() < 1e-9 for gradient in torch.autograd.grad(cost, (pictures, amounts)))
    torch.testing.assert_close(projection.solve(data + change).residual - found.residual, projection.leftover(change))
    normal = gram_of(matrix)
    torch.testing.assert_close(normal @ conjugate_gradients(normal.mv, pull[0], 1 / normal.diag(), 5), pull[0])


def test_the_fit_opens_the_gate_in_a_solid_guess_and_sharpens_the_picture(scene):
    blurred = resized(resized(torch.from_numpy(scene.emitter), (4, 4)), (12, 12))
    block = np.random.default_rng(0).uniform(*scene.occluder.bounds, (4096, 3))
    start = Start(block, blurred.movedim(-1, 0)[None], np.full(3, 0.02))
    fit = Fitter(replace(QUICK, stages=SolidTuning().stages[:3]), None, 0)(
        Measurement.of(scene.rig, scene.photo), start
    )
    assert iou(SimpleNamespace(occluder=fit.mesh), scene) > 0.85
    assert emitter_psnr(fit.estimate.emitters[0], scene.emitter) > emitter_psnr(blurred, scene.emitter) + 4


@pytest.mark.parametrize(("furthest", "expected"), [(4.0, -0.1), (1.0, -0.04)])
def test_a_misplaced_guess_slides_back_but_no_further_than_its_error_allows(furthest, expected):
    scene, slide = scene_of("chair", make_sign, 0), np.array([0, 0.1, 0])
    picture = np.zeros((20, 20, 3), np.float32)
    picture[5:15, 6:10, 0], picture[5:9, 6:14, 1], picture[11:15, 10:14, 2] = 1, 1, 1
    measurement = Measurement.of(RIG, softshadow.simulate(scene.occluder, picture, RIG, snr=56))
    pictures = redrawn(torch.from_numpy(picture).movedim(-1, 0)[None], (20, 20), slide, black=True)
    start = Start(slid_points(RIG, scene.occluder.surface_points(4096), slide), pictures, np.full(3, 0.04))
    fitter = Fitter(SolidTuning(furthest_slide=furthest, stray_thresholds=(99, 99)), None, 0)
    found = fitter.coarse(measurement, fitter.begin(measurement, start)).scene()
    assert found.slid[1] == pytest.approx(expected, abs=0.025)


def test_an_outline_that_changed_is_unsettled_and_one_that_only_moved_is_not():
    chair, bottle = scene_of("chair", make_sign, 0).occluder, scene_of("bottle", make_photograph, 1).occluder
    assert not check_settled(RIG, chair, chair.placed(chair.centre + np.array([0.01, 0, 0])), 0.19)
    assert [warning.cause for warning in check_settled(RIG, chair, bottle, 0.19)] == ["unsettled"]


def test_the_lifting_network_sees_the_solids_own_outlines_wherever_it_has_slid(scene):
    cloud, slide = scene.occluder.surface_points(8192), np.array([0.1, -0.08, 0.15])
    start = Start(cloud, torch.from_numpy(scene.emitter).movedim(-1, 0)[None], np.zeros(3))
    first = Fitter(QUICK, None, 0).begin(Measurement.of(scene.rig, scene.photo), start)
    solid = Solid(first.solid.field, first.solid.grid.slid(slide * [*emitter_sides(scene.rig), 1]))
    frame = LiftingFrame(replace(first, solid=solid))
    points = frame.local(slid_points(scene.rig, first.solid.mesh().surface_points(40_000), slide))
    assert (frame.views.outlines(points) - frame.outlines.round()).abs().sum() < 0.12 * frame.outlines.sum()


def test_each_colour_of_the_guess_is_in_its_own_place():
    scene, picture = scene_of("chair", make_sign, 0), np.zeros((20, 20, 3), np.float32)
    picture[3:17, 2:9, 0], picture[3:17, 11:18, 2], picture[3:9, 2:18, 1] = 1, 1, 1
    measurement = Measurement.of(RIG, softshadow.simulate(scene.occluder, picture, RIG, snr=56))
    start, _ = guess_start(
        load_networks(None, None, False), measurement, 1, torch.Generator().manual_seed(0), points=256
    )
    red, green, blue = start.pictures[0]
    assert red[:, :10].sum() > 3 * red[:, 10:].sum() and blue[:, 10:].sum() > 3 * blue[:, :10].sum()
    assert green[:10].sum() > 3 * green[10:].sum()


def test_a_wide_wall_is_cut_down_to_the_shadow_without_changing_the_light(scene):
    rig = scene.rig.replace(wall={"x": (-1, 2.5), "z": (-1, 2), "pixels": (60, 70), "vignetting": 0.3})
    whole = Measurement.of(rig, softshadow.simulate(scene.occluder, scene.emitter, rig))
    part = around_shadow(whole, from_cloud(rig, scene.occluder.surface_points(2048), whole.photos))
    expected = softshadow.simulate(scene.occluder, scene.emitter, part.rig)
    assert part.photo.numel() < 0.4 * whole.photo.numel()
    np.testing.assert_allclose(part.photo * part.exposure[0], expected, atol=1e-3 * expected.max())
    assert not cast_outline(part.rig, scene.occluder)[[0, -1]].any()


BLIND = {  # each scene, and the least IoU and gain in dB
    "chair, sign": (("chair", make_sign, 0), 0.8, 2.5),
    "bottle, photograph": (("bottle", make_photograph, 1), 0.78, 5),
    "letter, photograph": (("letter", make_photograph, 2), 0.75, 4),
    "lamp, another rig": (("lamp", make_sign, 3, LAPTOP), 0.8, 7.5),
}


@cache
def blind(name):
    scene = scene_of(*BLIND[name][0])
    return scene, softshadow.reconstruct(scene.photo, scene.rig, draws=2, points=1024)


def each_blind(failing, reason):
    marks = {failing: pytest.mark.xfail(reason=reason)}
    return pytest.mark.parametrize("name", [pytest.param(name, marks=marks.get(name, ())) for name in BLIND])


@pytest.mark.slow
@pytest.mark.parametrize("name", BLIND)
def test_the_blind_result_explains_the_photo(name):
    scene, result = blind(name)
    assert iou(result, scene) > BLIND[name][1] and result.misfits.result < 0.008
    assert placed_error(result.occluder.surface_points(2048), scene.occluder.surface_points(2048)) < 16


@pytest.mark.slow
@each_blind("chair, sign", "from two draws it gains 1.7 dB; from the default four, 3.0")
def test_the_blind_picture_beats_a_flat_one(name):
    scene, result = blind(name)
    flat = emitter_psnr(np.ones_like(scene.emitter), scene.emitter)
    assert aligned_psnr(result.emitter, scene.emitter) - flat > BLIND[name][2]


@pytest.mark.slow
@each_blind("letter, photograph", "23% of its outline changes after lifting, so it is called unsettled")
def test_a_good_blind_result_is_not_warned_of(name):
    assert not blind(name)[1].warnings


@cache
def under_faults(quick, name="chair, sign"):
    scene = scene_of(*BLIND[name][0])
    photo = add_camera_faults(torch.from_numpy(scene.photo), torch.Generator().manual_seed(0))
    options = CHEAP | {"quick": quick}
    return scene, *(softshadow.reconstruct(photo, scene.rig, **options, refine=refine) for refine in ("joint", "none"))


@pytest.mark.slow
@pytest.mark.parametrize("quick", [False, True])
def test_under_a_cameras_faults_the_outline_still_beats_the_guess(quick):
    scene, fitted, guessed = under_faults(quick)
    assert iou(fitted, scene) > iou(guessed, scene) + 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        pytest.param((False,), marks=pytest.mark.xfail(reason="behind the chair's thin legs it gains 0.6 dB")),
        pytest.param((True,), marks=pytest.mark.xfail(reason="behind them, --quick gains under 1 dB too")),
        (False, "bottle, photograph"),
    ],
)
def test_under_a_cameras_faults_the_picture_still_beats_the_guess(case):
    scene, fitted, guessed = under_faults(*case)
    assert aligned_psnr(fitted.emitter, scene.emitter) > aligned_psnr(guessed.emitter, scene.emitter) + 1


@pytest.mark.slow
def test_several_photos_share_an_occluder_and_one_in_which_it_moved_is_named():
    scene, rng = scene_of("chair", make_sign, 0), np.random.default_rng(1)
    pictures = [scene.emitter, make_photograph((20, 20), rng), make_sign((20, 20), rng), make_photograph((20, 20), rng)]
    moved = Mesh(scene.occluder.vertices + np.array([0.03, 0, -0.01]), scene.occluder.faces)
    occluders = [scene.occluder, moved, scene.occluder, scene.occluder]
    photos = [softshadow.simulate(*pair, RIG, samples=5, snr=56) for pair in zip(occluders, pictures, strict=True)]
    results = softshadow.reconstruct(photos, RIG, same_occluder=True)
    (warning,) = (warning for warning in results[0].warnings if warning.cause == "moved")
    assert "photo 2" in warning.message
    assert iou(results[0], scene) > 0.75
    for index in 0, 2, 3:
        flat = emitter_psnr(np.ones_like(scene.emitter), pictures[index])
        assert aligned_psnr(results[index].emitter, pictures[index]) > flat + 1.5


@cache
def with_its_picture():
    scene = scene_of("chair", make_sign, 0)
    return softshadow.reconstruct(scene.photo, RIG, emitter=scene.emitter, **CHEAP), scene


@pytest.mark.slow
def test_a_known_picture_gives_the_outline_and_comes_back_as_it_is():
    result, scene = with_its_picture()
    assert iou(result, scene) > 0.8 and emitter_psnr(result.emitter, scene.emitter) > 35


@pytest.mark.slow
@pytest.mark.xfail(reason="the outlines are right, but the lifted shape is still too thick in depth")
def test_a_known_picture_places_the_surface_to_8_mm():
    result, scene = with_its_picture()
    assert placed_error(result.occluder.surface_points(2048), scene.occluder.surface_points(2048)) < 8


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "shift"), [((3, 3, 3), (-2.5, 0, 0.7)), ((-1, 1, 1), (0, 0, 0))])
def test_moving_scaling_or_mirroring_the_rig_changes_the_answer_by_only_that(scale, shift):
    scene, flips = scene_of("chair", make_sign, 0), [1] if scale[0] < 0 else []

    def part(section, axes):
        return {a: [end * scale["xyz".index(a)] + shift["xyz".index(a)] for end in getattr(section, a)] for a in axes}

    planes = {"emitter": part(RIG.emitter, "xz"), "wall": part(RIG.wall, "xz")}
    rig = RIG.replace(distance=RIG.distance * scale[1], occluder_region=part(RIG.occluder_region, "xyz"), **planes)
    first, second = (
        softshadow.reconstruct(*pair, **CHEAP) for pair in ((scene.photo, RIG), (np.flip(scene.photo, flips), rig))
    )
    back = Mesh((second.occluder.vertices - shift) / scale, second.occluder.faces)
    assert np.abs(back.bounds - first.occluder.bounds).max() < 1e-6
    assert emitter_psnr(np.flip(second.emitter, flips).copy(), first.emitter / first.emitter.max()) > 90


@pytest.mark.slow
def test_with_no_weights_the_fit_starts_from_voxels(scene):
    result = softshadow.reconstruct(scene.photo, scene.rig, method="solid", tuning=QUICK)
    assert result.method == "solid" and iou(result, scene) > 0.85
