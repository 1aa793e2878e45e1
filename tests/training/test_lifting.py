import runpy
from pathlib import Path

import pytest
import torch

from softshadow.errors import InputError
from softshadow.models.lifting import OUTLINE_SIDE, SCREEN, Views, cell_places, onto_outline, read_cube
from softshadow.models.loading import load_lifting
from softshadow.training.lifting import occupancy
from softshadow.training.lifting_inputs import stretched
from softshadow.training.run import fit


def test_an_outline_is_the_shadow_of_each_source():
    views = Views(*torch.tensor([0.4, 0.3, 0.2, 0.1, 0, 0])[:, None])
    sources = 2.5 * torch.tensor([[0, -1, -0.3], [0.2, -1, -0.3], [-0.2, -1, -0.3], [0, -1, -0.2], [0, -1, -0.4]])
    point = torch.tensor([0.1, 0.3, -0.2])
    shadows = (sources + (point - sources) * 2.5 / 2.8)[:, ::2]
    torch.testing.assert_close(views.project(point[None, None])[0, :, 0] * 0.75, shadows)
    assert views.outlines(point[None, None]).sum((2, 3)).tolist() == [[1] * 5]


def test_a_cube_is_read_at_its_own_cells():
    cube = torch.arange(64.0).view(1, 4, 4, 4)
    torch.testing.assert_close(read_cube(cube, cell_places(4)[None]), cube.flatten(1))


def test_the_labels_of_a_ball_are_its_inside():
    generator = torch.Generator().manual_seed(0)
    directions = torch.nn.functional.normalize(torch.randn(1, 5120, 3, generator=generator), dim=-1)
    near = directions[:, 2048:] * (0.4 + 0.03 * torch.randn(1, 3072, 1, generator=generator))
    queries = torch.cat([near, 1.2 * torch.rand(1, 1024, 3, generator=generator) - 0.6], 1)
    labels = occupancy(0.4 * directions[:, :2048], queries, queries.norm(dim=-1) - 0.4, 32).flatten()
    radii = cell_places(32).norm(dim=-1)
    assert (labels[radii < 0.39] > 0.5).float().mean() > 0.99 and (labels[radii > 0.44] < 0.5).float().mean() > 0.99


def test_a_stretched_recording_keeps_its_shadows_and_a_moved_shadow_is_found():
    torch.manual_seed(0)
    facts = torch.tensor([0.4, 0.3, 0.3, 0.2, 0, 1]).expand(8, -1)
    points = torch.rand(8, 20_000, 3) * torch.tensor([0.3, 0.8, 0.4]) - torch.tensor([0, 0.2, 0.3])
    outlines = Views(*facts.T).outlines(points)
    after = stretched({"views": facts, "outlines": outlines} | dict.fromkeys(("points", "queries", "cloud"), points))
    assert after["points"][..., 0].mean(1).sign().unique().tolist() == [-1, 1]
    errors = (Views(*after["views"].T).outlines(after["points"]) - after["outlines"]).abs().sum((2, 3))
    assert (errors < 0.2 * outlines.sum((2, 3))).all()
    moves = onto_outline(outlines[:, 0], outlines[:, 0].roll((-5, 3), (1, 2))) * OUTLINE_SIDE / SCREEN
    torch.testing.assert_close(moves, torch.tensor([3.0, 0, -5]).expand(8, 1, 3), atol=0.2, rtol=0)


@pytest.mark.slow
def test_training_lowers_the_loss_and_goes_on_from_a_checkpoint(shards, read_metrics, tmp_path):
    def train(folder, *more):
        options = "--model.network.cells=8 --model.network.channels=[8,16] --model.optimiser.warmup_steps=2"
        options += " --data.batch_size=4 --data.validation_samples=2 --trainer.log_every_n_steps=10"
        where = [f"--data.shards={shards}", f"--trainer.default_root_dir={folder}", "--trainer.logger=false"]
        return fit(["--config=lifting_shipped", *options.split(), *where, *more])

    first = train(tmp_path / "first", "--trainer.max_steps=30")
    losses = [float(row["train/loss"]) for row in read_metrics(tmp_path / "first") if row.get("train/loss")]
    assert losses[-1] < losses[0] - 0.05
    frozen = "--trainer.max_steps=1", "--model.optimiser.learning_rate=0", f"--model.start_from={first}"
    frozen += (f"--model.recordings={tmp_path / 'fits'}",)
    with pytest.raises(InputError, match="fits: holds no train"):
        train(tmp_path / "none", *frozen)
    runpy.run_path(Path(__file__).parents[2] / "scripts/record_fits.py")["record"](
        shards, "train", tmp_path / "fits/train", 3, 0
    )
    before, after = load_lifting(first), load_lifting(train(tmp_path / "second", *frozen))
    torch.testing.assert_close(after.state_dict(), before.state_dict())
