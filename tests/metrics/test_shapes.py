import numpy as np
import pytest
import torch

from softshadow.errors import InputError
from softshadow.metrics import (
    FScore,
    PlacedError,
    ShapeChamfer,
    chamfer_backend,
    chamfer_distance,
    f_score,
    placed_error,
    shape_chamfer,
)
from softshadow.metrics.chamfer import twin_chamfer


def clouds(*shapes):
    generator = torch.Generator().manual_seed(0)
    return [torch.rand(*shape, 3, generator=generator) for shape in shapes]


def test_two_points_three_apart():
    assert chamfer_distance(np.zeros((1, 3)), np.array([[0, 3, 0]])) == 18
    assert placed_error(np.zeros((1, 3)), np.array([[0, 0.003, 0], [0, 0, 0.005]])) == pytest.approx(3.5)


@pytest.mark.parametrize("sizes", [(200, 200), (300, 17)])
def test_the_twin_equals_the_naive_form(sizes):
    first, second = clouds((2, 3, sizes[0]), (2, 3, sizes[1]))
    squared = (first[..., None, :] - second[..., None, :, :]).square().sum(-1)
    torch.testing.assert_close(twin_chamfer(first, second), squared.amin(-1).mean(-1) + squared.amin(-2).mean(-1))


@pytest.mark.parametrize("sizes", [(2048, 2048), (3000, 517)])
def test_pytorch3d_is_called_where_it_imports_and_the_twin_agrees(sizes):
    pytest.importorskip("pytorch3d.loss", exc_type=ImportError)
    first, second = clouds((2, sizes[0]), (2, sizes[1]))
    distances = chamfer_distance(first.requires_grad_(), second)
    assert chamfer_backend() == ShapeChamfer().backend == "pytorch3d"
    steps, names = [distances.grad_fn], []
    while steps:
        names.append((step := steps.pop()).name())
        steps += [earlier for earlier, _ in step.next_functions if earlier]
    assert "_knn_pointsBackward" in names
    torch.testing.assert_close(distances, twin_chamfer(first.double(), second.double()), rtol=1e-5, atol=0)


def test_shape_scores_ignore_place_and_size_but_not_a_turn():
    (box,) = clouds((500,))
    box = box * torch.tensor([1, 0.3, 0.3])
    assert shape_chamfer(box * 0.2 + 5, box) < 1e-9 and f_score(box * 0.2 + 5, box) == 1
    assert shape_chamfer(box.flip(-1), box) > 0.02 and f_score(box.flip(-1), box) < 0.5


def test_f_score_is_the_harmonic_mean():
    ends = np.array([[0.0, 0, 0], [2, 0, 0]])
    with_middle = np.array([*ends, [0.09, 0, 0], [0.11, 0, 0]])
    assert f_score(with_middle, ends) == pytest.approx(2 * 0.75 / 1.75)
    assert f_score(ends, ends[:, ::-1]) == 0


@pytest.mark.parametrize(
    ("metric", "score"), [(ShapeChamfer, shape_chamfer), (FScore, f_score), (PlacedError, placed_error)]
)
def test_a_metric_weighs_each_case_alike(metric, score):
    estimates, truths = clouds((4, 300), (4, 200))
    mean = metric()
    mean.update(estimates[:3], truths[:3])
    mean.update(estimates[3], truths[3])
    torch.testing.assert_close(mean.compute(), score(estimates, truths).mean())


@pytest.mark.parametrize("cloud", [np.zeros((0, 3)), np.zeros((5, 2)), np.full((5, 3), np.nan), np.zeros((2, 5, 3))])
def test_what_is_not_a_cloud_is_refused(cloud):
    with pytest.raises(InputError, match="cloud"):
        shape_chamfer(cloud, np.eye(3))
