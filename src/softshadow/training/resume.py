"""Finding the checkpoint to resume from, and checking that it belongs to this run."""

from pathlib import Path

from lightning.pytorch import LightningModule
from torch import Tensor
from torch.nn.parameter import is_lazy

from softshadow.errors import InputError
from softshadow.io.checkpoints import Header, read_checkpoint
from softshadow.training.data import ShardData
from softshadow.training.folder import LAST, is_of_a_run
from softshadow.training.module import TrainingModule
from softshadow.training.plain import kind_of


def find_checkpoint(asked: str | None, folder: Path) -> Path | None:
    """The file that `--ckpt_path` means. `last` is the run folder's last.ckpt, or a fresh start if there is none."""
    last = folder / LAST
    if asked == "last":
        return last if last.exists() else None
    if not asked and is_of_a_run(last):
        raise InputError(
            f"{last}: a run is here already. Resume it with --ckpt_path last, "
            "or start another with --trainer.default_root_dir DIR"
        )
    return Path(asked) if asked else None


def check_checkpoint(path: Path, module: LightningModule, data: ShardData) -> Header:
    header, contents = read_checkpoint(path, kind_of(module))
    if differences := header.rig.differences(data.rig):
        raise InputError(f"{path}: was trained for another rig than that of {data.shards} ({'; '.join(differences)})")
    if isinstance(module, TrainingModule):
        # Settings added since the checkpoint was written have defaults that describe it.
        then = type(module.settings)().model_dump() | header.network
        now = module.settings.model_dump()
    else:
        # Layers that are lazy, or made in `setup`, have no shape yet.
        now, saved = _shapes(module.state_dict()), _shapes(contents["state_dict"])
        then = {name: saved.get(name) for name in now if name in saved or module.strict_loading}
    changes = [f"{name}: {then[name]} against {now.get(name)}" for name in then if then[name] != now.get(name)]
    if changes:
        raise InputError(f"{path}: holds another network than the config's ({'; '.join(changes[:8])})")
    if "optimizer_states" not in contents:
        raise InputError(f"{path}: holds weights alone, and no run to resume")
    return header


def _shapes(weights: dict[str, Tensor]) -> dict[str, tuple[int, ...]]:
    return {
        name: tuple(value.shape) for name, value in weights.items() if isinstance(value, Tensor) and not is_lazy(value)
    }
