import pytest
import torch

from softshadow.models.lifting import Views, cell_places, read_cube
from softshadow.models.loading import load_lifting
from softshadow.training.run import fit


def test_an_outline_is_the_shadow_of_each_source():
    views = Views(*torch.tensor([0.4, 0.3, 0.2, 0.1, 0])[:, None])
    sources = 2.5 * torch.tensor([[0, -1, -0.3], [0.2, -1, -0.3], [-0.2, -1, -0.3], [0, -1, -0.2], [0, -1, -0.4]])
    point = torch.tensor([0.1, 0.3, -0.2])
    shadows = (sources + (point - sources) * 2.5 / 2.8)[:, ::2]
    torch.testing.assert_close(views.project(point[None, None])[0, :, 0] * 0.75, shadows)
    assert views.outlines(point[None, None]).sum((2, 3)).tolist() == [[1] * 5]


def test_a_cube_is_read_at_its_own_cells():
    cube = torch.arange(64.0).view(1, 4, 4, 4)
    torch.testing.assert_close(read_cube(cube, cell_places(4)[None]), cube.flatten(1))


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
    before, after = load_lifting(first), load_lifting(train(tmp_path / "second", *frozen))
    torch.testing.assert_close(after.state_dict(), before.state_dict())
