"""What a run reports: losses, speed, scores and examples to the loggers, and progress to the terminal."""

import math
import time
from datetime import timedelta
from typing import Any

import torch
import wandb
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.loggers import WandbLogger
from lightning.pytorch.utilities import rank_zero_info

from softshadow.io.photos import linear_to_srgb
from softshadow.training.data import ShardData

SECONDS_BETWEEN_LINES = 10


class Monitor(Callback):
    """Logs every `trainer.log_every_n_steps` steps the means since it last did, over all ranks."""

    def __init__(self, data: ShardData, every: int, verbose: bool) -> None:
        self.data, self.every, self.verbose = data, every, verbose

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._step = self._first_step = trainer.global_step
        self._started, self._printed = time.perf_counter(), -math.inf
        self._restart_clock(module)

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        if trainer.global_step == self._step:
            return
        self._step, now = trainer.global_step, time.perf_counter()
        if self._step % self.every == 0 or self._step == trainer.max_steps:
            assert self.data.stream is not None
            seconds = now - self._clock
            # The slowest loader holds up every rank.
            waited = torch.tensor(self.data.stream.seconds_waited, device=module.device)
            waited = trainer.strategy.reduce(waited, reduce_op="max")
            figures = {
                **module.training_means.take("train/"),
                "train/learning_rate": trainer.optimizers[0].param_groups[0]["lr"],
                "train/samples": module.samples_seen,
                "speed/samples_per_second": (module.samples_seen - self._samples) / seconds,
                "speed/data_wait_seconds": float(waited),
                "speed/data_wait_share": float(waited) / seconds,
            }
            self._log(trainer, figures)
            self._restart_clock(module)
        if self.verbose and now - self._printed >= SECONDS_BETWEEN_LINES:
            self._printed = now
            rank_zero_info(self._progress(trainer, float(outputs["loss"]) * trainer.accumulate_grad_batches))

    def on_validation_start(self, trainer: Trainer, module: Any) -> None:
        self._validation_started = time.perf_counter()

    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        if trainer.sanity_checking:
            return
        scores = module.scores
        self._log(trainer, scores)
        for logger in trainer.loggers:
            if isinstance(logger, WandbLogger) and trainer.is_global_zero and math.isfinite(scores["val/loss"]):
                rows = [_example(*example) for example in module.examples]
                logger.log_table("val/examples", ["photo", "true cloud", "sampled cloud"], rows, step=self._step)
        if self.verbose:
            rank_zero_info(
                f"step {self._step:,}: validation Chamfer {scores['val/chamfer']:.4f}, F-score "
                f"{scores['val/f_score']:.2f} (another case's answer: {scores['val/chamfer_baseline']:.4f}, "
                f"{scores['val/f_score_baseline']:.2f})"
            )
        self._clock += time.perf_counter() - self._validation_started

    def _restart_clock(self, module: Any) -> None:
        assert self.data.stream is not None
        self._clock, self._samples, self.data.stream.seconds_waited = time.perf_counter(), module.samples_seen, 0.0

    def _log(self, trainer: Trainer, figures: dict[str, float]) -> None:
        # A noise level that no sample drew has no mean.
        known = {name: value for name, value in figures.items() if math.isfinite(value)}
        for logger in trainer.loggers:
            logger.log_metrics(known, trainer.global_step)

    def _progress(self, trainer: Trainer, loss: float) -> str:
        taken = self._step - self._first_step
        if trainer.max_steps < 0:
            return f"step {self._step:,}: loss {loss:.4f}"
        left = (time.perf_counter() - self._started) / taken * (trainer.max_steps - self._step)
        estimate = f", about {timedelta(seconds=round(left))} left" if taken > 1 else ""
        return f"step {self._step:,} of {trainer.max_steps:,}: loss {loss:.4f}{estimate}"


def _example(photo: Any, truth: Any, sampled: Any) -> list[Any]:
    picture = linear_to_srgb((photo / photo.max().clamp_min(1e-30)).numpy())
    return [
        wandb.Image((picture * 255).round().astype("uint8")),
        wandb.Object3D(truth.numpy()),
        wandb.Object3D(sampled.numpy()),
    ]
