"""What a run reports: losses, speed, scores and examples to the loggers, and progress to the terminal."""

import math
import time
from datetime import timedelta
from typing import Any

import torch
import wandb
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import WandbLogger
from lightning.pytorch.utilities import rank_zero_info

from softshadow.io.photos import linear_to_srgb
from softshadow.training.data import ShardData
from softshadow.training.guard import is_last_step
from softshadow.training.module import TrainingModule
from softshadow.training.plain import validation_scores

SECONDS_BETWEEN_LINES = 10


class Monitor(Callback):
    """Logs every `trainer.log_every_n_steps` steps the means since it last did, over all ranks.

    A user's own module logs its losses and scores through Lightning, and gets only the rate and the speed from here.
    """

    def __init__(self, data: ShardData, every: int, verbose: bool) -> None:
        self.data, self.every, self.verbose = data, every, verbose

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._step = self._first_step = trainer.global_step
        self._last_step = trainer.estimated_stepping_batches
        self._started, self._printed = time.perf_counter(), -math.inf
        self._restart_clock()

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        if trainer.global_step == self._step:
            return
        earlier, self._step, now = self._step, trainer.global_step, time.perf_counter()
        if self._step // self.every > earlier // self.every or is_last_step(trainer):
            assert self.data.stream is not None
            seconds = now - self._clock
            # The slowest loader holds up every rank.
            waited = torch.tensor(self.data.stream.seconds_waited, device=module.device)
            waited = trainer.strategy.reduce(waited, reduce_op="max")
            figures = {
                **(module.training_means.take("train/") if isinstance(module, TrainingModule) else {}),
                "train/learning_rate": float(trainer.optimizers[0].param_groups[0]["lr"]),
                "train/samples": self.data.position,
                "speed/samples_per_second": (self.data.position - self._samples) / seconds,
                "speed/data_wait_seconds": float(waited),
                "speed/data_wait_share": float(waited) / seconds,
            }
            self._log(trainer, figures)
            self._restart_clock()
        if self.verbose and now - self._printed >= SECONDS_BETWEEN_LINES:
            self._printed = now
            rank_zero_info(self._progress(trainer, outputs))

    def on_validation_start(self, trainer: Trainer, module: Any) -> None:
        self._validation_started = time.perf_counter()

    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        if trainer.sanity_checking:
            return
        scores = validation_scores(trainer)
        if isinstance(module, TrainingModule):
            self._log(trainer, scores)
            self._log_examples(trainer, module)
        if self.verbose and scores:
            rank_zero_info(f"step {self._step:,}: {_describe(scores)}")
        self._clock += time.perf_counter() - self._validation_started

    def _restart_clock(self) -> None:
        assert self.data.stream is not None
        self._clock, self._samples, self.data.stream.seconds_waited = time.perf_counter(), self.data.position, 0.0

    def _log(self, trainer: Trainer, figures: dict[str, float]) -> None:
        # A noise level that no sample drew has no mean.
        known = {name: value for name, value in figures.items() if math.isfinite(value)}
        for logger in trainer.loggers:
            logger.log_metrics(known, logged_step(trainer.lightning_module, trainer.global_step))

    def _log_examples(self, trainer: Trainer, module: TrainingModule) -> None:
        if not (module.examples and trainer.is_global_zero and math.isfinite(module.scores["val/loss"])):
            return
        for logger in trainer.loggers:
            if isinstance(logger, WandbLogger):
                rows = [_example(*example) for example in module.examples]
                logger.log_table("val/examples", ["photo", "true cloud", "sampled cloud"], rows, step=self._step)

    def _progress(self, trainer: Trainer, outputs: Any) -> str:
        parts = []
        if isinstance(outputs, dict) and "loss" in outputs:
            parts.append(f"loss {float(outputs['loss']) * trainer.accumulate_grad_batches:.4f}")
        is_bounded, taken = self._step <= self._last_step < math.inf, self._step - self._first_step
        if is_bounded and taken > 1:
            left = (time.perf_counter() - self._started) / taken * (self._last_step - self._step)
            parts.append(f"about {timedelta(seconds=round(left))} left")
        place = f"step {self._step:,} of {self._last_step:,}" if is_bounded else f"step {self._step:,}"
        return f"{place}: {', '.join(parts)}" if parts else place


def logged_step(module: LightningModule, steps_taken: int) -> int:
    """Our steps count from 1. Those of a user's module count from 0, as they do in what Lightning logs for it."""
    return steps_taken if isinstance(module, TrainingModule) else steps_taken - 1


def _describe(scores: dict[str, float]) -> str:
    if not scores.keys() >= {"val/chamfer", "val/f_score", "val/chamfer_baseline", "val/f_score_baseline"}:
        return ", ".join(f"{name} {value:.4g}" for name, value in scores.items())
    return (
        f"validation Chamfer {scores['val/chamfer']:.4f}, F-score {scores['val/f_score']:.2f} "
        f"(another case's answer: {scores['val/chamfer_baseline']:.4f}, {scores['val/f_score_baseline']:.2f})"
    )


def _example(photo: Any, truth: Any, sampled: Any) -> list[Any]:
    picture = linear_to_srgb((photo / photo.max().clamp_min(1e-30)).numpy())
    return [
        wandb.Image((picture * 255).round().astype("uint8")),
        wandb.Object3D(truth.numpy()),
        wandb.Object3D(sampled.numpy()),
    ]
