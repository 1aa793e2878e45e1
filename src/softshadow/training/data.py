"""The shards, as a LightningDataModule that serves either LightningModule."""

from pathlib import Path
from typing import cast

from lightning.pytorch import LightningDataModule, Trainer
from lightning.pytorch.utilities import rank_zero_warn
from torch.utils.data import DataLoader

from softshadow.errors import InputError
from softshadow.training.batches import Batch, TrainingBatches, TrainingStream, ValidationBatches
from softshadow.training.module import TrainingModule
from softshadow.training.samples import ShardSet


class ShardData(LightningDataModule):
    """Batches from the shards that `softshadow shards` writes."""

    trainer: Trainer

    def __init__(
        self,
        shards: str = "data/shards",
        batch_size: int = 32,
        workers: int = 0,
        validation_samples: int = 512,
        cache: str | None = None,
    ) -> None:
        """
        Args:
            shards: The folder that holds manifest.json, or its URL.
            batch_size: Samples in a batch, over all devices together.
            workers: Processes that read ahead, for each device.
            validation_samples: The most samples to validate on, evenly spread over the split.
            cache: Where to keep the shards' indexes, and copies of remote shards. By default, in the run's folder.
        """
        super().__init__()
        if min(batch_size, validation_samples) < 1 or workers < 0:
            raise InputError("data.batch_size and data.validation_samples must be positive, and data.workers 0 or more")
        self.shards, self.cache = shards, cache
        self.batch_size, self.workers, self.validation_samples = batch_size, workers, validation_samples
        self.stream: TrainingStream | None = None

    def find(self, run_folder: Path) -> None:
        """Read the manifest, which gives `rig`."""
        self._shard_set = ShardSet(self.shards, Path(self.cache) if self.cache else run_folder / "cache")
        self.rig = self._shard_set.manifest.rig

    def check(self) -> None:
        """Check and index the shards that `find` found."""
        self.training, self.validation = self._shard_set.open("train"), self._shard_set.open("val")
        if not self.training:
            raise InputError(f"{self.shards}: the train split is empty")
        if not self.validation:
            rank_zero_warn(f"{self.shards}: the val split is empty, so there will be no scores and no best.ckpt")
        shape = tuple(self.training.read([0], ["photo"])["photo"].shape[1:])
        if shape != (*self.rig.wall.pixels, 3):
            raise InputError(f"{self.shards}: its photos are {shape}, but its rig's wall is {self.rig.wall.pixels}")

    def train_dataloader(self) -> TrainingStream:
        trainer, module = self.trainer, cast(TrainingModule, self.trainer.lightning_module)
        batches = TrainingBatches(
            self.training, module.arrays, self.batch_size, module.seed, trainer.global_rank, trainer.world_size
        )
        self.stream = TrainingStream(batches, lambda: module.samples_seen, self.workers, module.device.type == "cuda")
        return self.stream

    def val_dataloader(self) -> DataLoader[Batch]:
        trainer, module = self.trainer, cast(TrainingModule, self.trainer.lightning_module)
        count = min(self.validation_samples, len(self.validation))
        arrays = sorted({"photo", *module.arrays})
        batches = ValidationBatches(
            self.validation, self.training, arrays, count, trainer.global_rank, trainer.world_size
        )
        return DataLoader(batches, batch_size=None)

    def teardown(self, stage: str) -> None:
        if self.stream is not None:
            self.stream.close()

    def on_exception(self, exception: BaseException) -> None:
        self.teardown("fit")
