"""What a run does for a user's own LightningModule, and our TrainingModules do for themselves."""

import random
from typing import Any

import numpy as np
from lightning.pytorch import Callback, LightningModule, Trainer

from softshadow.io.checkpoints import HEADER_KEY, Header, Kind
from softshadow.training.data import ShardData
from softshadow.training.module import TrainingModule, seed_noise


def kind_of(module: LightningModule) -> Kind:
    """What the module's checkpoints are called."""
    if isinstance(module, TrainingModule):
        return module.kind
    return f"{type(module).__module__}.{type(module).__qualname__}"


class PlainSupport(Callback):
    """Seeds each batch by its place in the data, so that a run resumes exactly; and gives checkpoints their header."""

    def __init__(self, data: ShardData, seed: int, config: dict[str, Any], run_id: str) -> None:
        self.data, self.seed, self.config, self.run_id = data, seed, config, run_id

    def on_train_batch_start(self, trainer: Trainer, module: LightningModule, batch: Any, batch_idx: int) -> None:
        self._seed(1 + trainer.global_rank, self.data.position)

    def on_validation_batch_start(
        self, trainer: Trainer, module: LightningModule, batch: Any, batch_idx: int, dataloader_idx: int = 0
    ) -> None:
        self._seed(0, batch_idx * trainer.world_size + trainer.global_rank)

    def on_save_checkpoint(self, trainer: Trainer, module: LightningModule, checkpoint: dict[str, Any]) -> None:
        checkpoint[HEADER_KEY] = Header(
            kind=kind_of(module),
            rig=self.data.rig,
            network={},
            steps=trainer.global_step,
            samples=self.data.position,
            config=self.config,
            run_id=self.run_id,
        ).model_dump(mode="json")

    def _seed(self, *place: int) -> None:
        seed = seed_noise(self.seed, *place)
        random.seed(seed)
        np.random.seed(seed % 2**32)  # noqa: NPY002  (the user's code may draw from the global generator)


def validation_scores(trainer: Trainer) -> dict[str, float]:
    """The last validation's figures: of a user's module, those that it logged under a name that begins with `val`."""
    module = trainer.lightning_module
    if isinstance(module, TrainingModule):
        return module.scores
    logged = {name: float(value) for name, value in trainer.callback_metrics.items() if name.startswith("val")}
    # Without sync_dist each rank has its own, and ranks that disagree on whether to save would hang.
    return trainer.strategy.broadcast(logged)
