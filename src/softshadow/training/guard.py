"""Keeping a run safe: checkpoints, an orderly stop on a signal, and no step past a loss that is not finite."""

import math
import os
import signal
import subprocess
import threading
from pathlib import Path
from types import FrameType
from typing import Any, NoReturn

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins import TorchCheckpointIO
from lightning.pytorch.utilities import rank_zero_info

from softshadow.errors import InputError
from softshadow.io.checkpoints import write_checkpoint
from softshadow.runtime.atomic import PARTIAL_SUFFIX
from softshadow.training.batches import STOP_SIGNALS

LAST, BEST = "last.ckpt", "best.ckpt"


class AtomicCheckpointIO(TorchCheckpointIO):
    """Lightning stages a checkpoint in the temporary folder, and a move from another file system is not atomic."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        write_checkpoint(path, checkpoint)


class Guard(Checkpoint):
    """Writes last.ckpt and best.ckpt, and decides after each step, with all ranks, whether the run goes on.

    It replaces Lightning's signal handlers. Those save, or talk to other ranks, in the middle of a step, which leaves
    a checkpoint that cannot resume exactly. Here a signal only raises a flag.
    """

    def __init__(self, folder: Path, every: int) -> None:
        self.folder, self.every = folder, every
        self.best = math.inf
        self._signal = 0
        self._saved_step = self._step = 0
        self._between_steps = True

    def state_dict(self) -> dict[str, Any]:
        return {"best": self.best}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best = state_dict["best"]

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._saved_step = self._step = trainer.global_step
        # Resumed into another folder, the run has no best yet.
        if not trainer.strategy.broadcast((self.folder / BEST).is_file()):
            self.best = math.inf
        if trainer.is_global_zero:
            for leftover in self.folder.glob(f".*{PARTIAL_SUFFIX}"):
                leftover.unlink()
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:  # Lightning puts the original handlers back when it ends
                signal.signal(number, self._note_signal)

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        finite = outputs["loss"].isfinite() & (module.scales_gradients or module.gradient_norm.isfinite().item())
        news = torch.tensor([not finite, self._signal], device=module.device)
        diverged, received = trainer.strategy.reduce(news, reduce_op="max").tolist()
        if diverged:
            self._stop_diverged(trainer, "the loss or its gradient")
        # While gradients accumulate, they are state that no checkpoint holds.
        self._between_steps, self._step = trainer.global_step > self._step, trainer.global_step
        if not self._between_steps:
            return
        if self._step == trainer.max_steps:
            trainer.should_stop = True  # has Lightning validate once more
        if received or trainer.should_stop or self._step % self.every == 0:
            self._save(trainer, LAST)
        if received:
            self._stop_signalled(trainer, signal.Signals(received))

    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        if trainer.sanity_checking:
            return
        if not math.isfinite(module.scores["val/loss"]):
            self._stop_diverged(trainer, "the validation loss")
        if module.scores["val/chamfer"] < self.best:
            self.best = module.scores["val/chamfer"]
            self._save(trainer, BEST)
        if self._between_steps:
            self._save(trainer, LAST)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        if self._saved_step != trainer.global_step:
            self._save(trainer, LAST)
        rank_zero_info(f"Trained to step {trainer.global_step:,}: {self.folder / LAST}")

    def _save(self, trainer: Trainer, name: str) -> None:
        if not all(weight.isfinite().all() for weight in trainer.lightning_module.parameters()):
            self._stop_diverged(trainer, "a weight")
        trainer.save_checkpoint(self.folder / name, weights_only=False)  # here False means "with the optimiser"
        if name == LAST:
            self._saved_step = trainer.global_step

    def _note_signal(self, number: int, frame: FrameType | None) -> None:
        if number == self._signal == signal.SIGINT:
            raise KeyboardInterrupt
        self._signal = number

    def _stop_diverged(self, trainer: Trainer, what: str) -> NoReturn:
        kept = f"the last good checkpoint is of step {self._saved_step:,}" if self._saved_step else "none was saved yet"
        _end_other_ranks(trainer)
        raise InputError(
            f"{self.folder / LAST}: {what} is not finite at step {trainer.global_step:,}, so the run stopped; {kept}. "
            "Lower the learning rate, or look for bad values in the shards"
        )

    def _stop_signalled(self, trainer: Trainer, received: signal.Signals) -> NoReturn:
        _end_other_ranks(trainer)
        rank_zero_info(
            f"{received.name}: saved step {self._step:,} in {self.folder / LAST}. Resume with --ckpt_path last"
        )
        if received.name == "SIGUSR1" and (job := os.environ.get("SLURM_JOB_ID")):
            raise SystemExit(subprocess.run(["scontrol", "requeue", job], check=False).returncode)
        raise SystemExit(128 + received)


def _end_other_ranks(trainer: Trainer) -> None:
    """Rank 0 speaks for the run. Launchers kill it as soon as another rank fails, so the others leave quietly."""
    if not trainer.is_global_zero:
        raise SystemExit(0)
