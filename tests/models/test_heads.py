import torch

from softshadow.models.heads import PoseHead, expected_points, log_density_at


def test_a_pose_gives_back_its_box_and_a_shadows_twins_differ_in_depth_alone(small_rig):
    head, centre, size = PoseHead(small_rig, 8), 0.2 + 0.3 * torch.rand(5, 3), 0.1 + 0.1 * torch.rand(5)
    pose = head.from_box(centre, size)
    torch.testing.assert_close(head.to_box(pose), (centre, size))
    apex = torch.from_numpy(small_rig.emitter.centre).float()
    change = head.from_box(apex + 1.2 * (centre - apex), 1.2 * size) - pose
    torch.testing.assert_close(change, torch.tensor([1, 1, 1.2, 1]).log().expand(5, 4))


def test_the_density_is_read_along_x_y_z():
    chances = torch.full((1, 4, 4, 4), 0.5 / 63)
    chances[0, 3, 0, 1] = 0.5
    read = log_density_at(chances.log(), torch.tensor([[[0.4, -0.4, -0.1], [-0.1, -0.4, 0.4]]])).exp()
    torch.testing.assert_close(read, torch.tensor([[32, 32 / 63]]))


def test_expected_points_are_those_of_the_sum_over_all_cells():
    density, seen, spread = torch.rand(2, 4, 4, 4) ** 4, 0.3 * torch.randn(2, 9, 3), torch.tensor([[[0.1]], [[0.5]]])
    cells, own = torch.cartesian_prod(*[(torch.arange(4) + 0.5) / 4 - 0.5] * 3), 1 / 128
    variance = spread**2 + own
    chances = (density.flatten(1).log()[:, None] - torch.cdist(seen, cells) ** 2 / (2 * variance)).softmax(-1)
    naive = chances @ cells + own / variance * (seen - chances @ cells)
    torch.testing.assert_close(expected_points(density, seen, spread), naive, rtol=0, atol=1e-4)
