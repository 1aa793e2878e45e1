"""The shards, as a LightningDataModule for our modules and for anyone's."""

import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from lightning.pytorch import LightningDataModule
from lightning.pytorch.utilities import rank_zero_warn
from torch.utils.data import DataLoader, DistributedSampler

from softshadow.errors import InputError
from softshadow.io.shards import ARRAYS
from softshadow.rig import Rig
from softshadow.training.batches import (
    Batch,
    EpochBatches,
    EpochStream,
    SpreadBatches,
    TrainingBatches,
    TrainingStream,
    ValidationBatches,
)
from softshadow.training.dataset import checked_arrays, open_shards
from softshadow.training.module import TrainingModule
from softshadow.training.samples import Samples, ShardSet


class ShardData(LightningDataModule):
    """Batches from the shards that `softshadow shards` writes, for `softshadow fit` or for any Trainer.

    A batch is the items of a `ShardDataset`, stacked. An epoch is one pass over the train split, shared among the ranks
    in an order that `seed_everything` sets, and a checkpoint keeps the place in it.
    """

    def __init__(
        self,
        shards: str | Path = "data/shards",
        batch_size: int = 32,
        workers: int = 0,
        validation_samples: int = 512,
        cache: str | Path | None = None,
        arrays: Sequence[str] | None = None,
    ) -> None:
        """
        Args:
            shards: The folder that holds manifest.json, or its URL.
            batch_size: Samples in a batch, over all devices together.
            workers: Processes that read ahead, for each device.
            validation_samples: The most samples to validate on, evenly spread over the split.
            cache: Where to keep the shards' indexes, and copies of remote shards. By default, in the run's folder.
            arrays: What a model of your own needs of each sample; by default photo, emitter, points and sdf.
        """
        super().__init__()
        if min(batch_size, validation_samples) < 1 or workers < 0:
            raise InputError("data.batch_size and data.validation_samples must be positive, and data.workers 0 or more")
        self.shards, self.cache, self.arrays = shards, cache, checked_arrays(ARRAYS if arrays is None else arrays)
        self.batch_size, self.workers, self.validation_samples = batch_size, workers, validation_samples
        self.seed: int | None = None
        self.stream: TrainingStream | None = None
        self._position = 0

    @cached_property
    def _shard_set(self) -> ShardSet:
        return open_shards(self.shards, self.cache)

    @property
    def rig(self) -> Rig:
        """The rig of the shards."""
        return self._shard_set.manifest.rig

    @cached_property
    def training(self) -> Samples:
        if not (samples := self._shard_set.open("train")):
            raise InputError(f"{self.shards}: the train split is empty")
        return samples

    @cached_property
    def validation(self) -> Samples:
        return self._shard_set.open("val")

    def check(self) -> None:
        """Check and index the shards now, and not when a loader first needs them."""
        shape = tuple(self.training.read([0], ["photo"])["photo"].shape[1:])
        if shape != (*self.rig.wall.pixels, 3):
            raise InputError(f"{self.shards}: its photos are {shape}, but its rig's wall is {self.rig.wall.pixels}")
        if not self.validation:
            rank_zero_warn(f"{self.shards}: the val split is empty, so there will be no scores and no best.ckpt")

    def setup(self, stage: str) -> None:
        if stage == "fit":
            self.stream, self._position = None, 0

    def train_dataloader(self) -> TrainingStream:
        pin = self.trainer is not None and self.trainer.strategy.root_device.type == "cuda"
        if module := self._our_module():
            batches = TrainingBatches(self.training, module.arrays, self.batch_size, module.seed, *self._ranks())
            self.stream = TrainingStream(batches, lambda: module.samples_seen, self.workers, pin)
        else:
            seed = int(os.environ.get("PL_GLOBAL_SEED", 0)) if self.seed is None else self.seed
            epochs = EpochBatches(self.training, self.arrays, self.batch_size, seed, *self._ranks())
            self.stream = EpochStream(epochs, self.position, self.workers, pin, self._is_epoch_spent)
        return self.stream

    def val_dataloader(self) -> DataLoader[Batch]:
        count = min(self.validation_samples, len(self.validation))
        if module := self._our_module():
            arrays = sorted({"photo", *module.arrays})
            batches = ValidationBatches(self.validation, self.training, arrays, count, *self._ranks())
            return DataLoader(batches, batch_size=None)
        return self._spread(self.validation, count)

    def test_dataloader(self) -> DataLoader[Batch]:
        samples = self._shard_set.open("test")
        return self._spread(samples, len(samples))

    def predict_dataloader(self) -> DataLoader[Batch]:
        return self.test_dataloader()

    @property
    def position(self) -> int:
        """The samples that all ranks together have trained on."""
        return self.stream.start() if self.stream is not None else self._position

    def state_dict(self) -> dict[str, int]:
        # Lightning restores the stream's own state only in the middle of an epoch.
        return {} if self._our_module() else {"position": self.position}

    def load_state_dict(self, state_dict: dict[str, int]) -> None:
        self.stream, self._position = None, state_dict["position"]

    def teardown(self, stage: str) -> None:
        if self.stream is not None:
            self.stream.close()

    def on_exception(self, exception: BaseException) -> None:
        self.teardown("fit")

    def _our_module(self) -> TrainingModule | None:
        """Ours name their own arrays, count in samples and never in epochs, and validate against a baseline."""
        module = self.trainer.lightning_module if self.trainer else None
        return module if isinstance(module, TrainingModule) else None

    def _ranks(self) -> tuple[int, int]:
        rank, ranks = (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)
        check_batch_size(self.batch_size, ranks)
        return rank, ranks

    def _is_epoch_spent(self) -> bool:
        return self.trainer is not None and self.trainer.training and self.trainer.is_last_batch

    def _spread(self, samples: Samples, count: int) -> DataLoader[Batch]:
        rank, ranks = self._ranks()
        batches = SpreadBatches(samples, self.arrays, count, self.batch_size, ranks)
        # Lightning would put its own in the place of any other kind of sampler.
        sampler: DistributedSampler[Batch] = DistributedSampler(batches, ranks, rank, shuffle=False)
        return DataLoader(batches, batch_size=None, sampler=sampler)


def check_batch_size(size: int, ranks: int) -> None:
    if size < ranks:
        raise InputError(f"data.batch_size is {size}, too few to share among {ranks} devices")
