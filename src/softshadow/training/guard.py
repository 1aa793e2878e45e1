"""Keeping a run safe: checkpoints, an orderly stop on a signal, and no step past a loss that is not finite."""

import math
import signal
import threading
from collections import deque
from pathlib import Path
from types import FrameType
from typing import Any, NoReturn

import torch
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins import TorchCheckpointIO
from lightning.pytorch.utilities import rank_zero_info, rank_zero_warn
from torch import Tensor

from softshadow.errors import InputError
from softshadow.io.checkpoints import write_checkpoint
from softshadow.runtime.atomic import PARTIAL_SUFFIX
from softshadow.training.batches import STOP_SIGNALS
from softshadow.training.folder import BEST, LAST
from softshadow.training.module import TrainingModule
from softshadow.training.plain import validation_scores

_LOSSES = ("val/loss", "val_loss")
_RANKED_BY = ("val/chamfer", *_LOSSES)  # best.ckpt has the lowest value of the first of these that there is


class AtomicCheckpointIO(TorchCheckpointIO):
    """Lightning stages a checkpoint in the temporary folder, and a move from another file system is not atomic."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        write_checkpoint(path, checkpoint)
        if objects := torch.serialization.get_unsafe_globals_in_checkpoint(path):
            rank_zero_warn(
                f"{path}: holds {', '.join(objects)}, so the run cannot be resumed from it. Have the model save only "
                "tensors and plain values, or name these in torch.serialization.add_safe_globals"
            )


def steps_ahead(device: torch.device) -> int:
    """How far the host runs ahead of the news of a step. To hear it at once, it would let a GPU's queue run dry."""
    return 1 if device.type == "cuda" else 0


class _News:
    """What all ranks say of one step, on its way from the device."""

    def __init__(self, step: int, values: Tensor) -> None:
        self.step, self._arrival = step, None
        self._values = values.to("cpu", non_blocking=values.is_cuda)
        if values.is_cuda:
            self._arrival = torch.cuda.current_stream(values.device).record_event()

    def read(self) -> list[int]:
        if self._arrival is not None:
            self._arrival.synchronize()
        return self._values.tolist()


class Guard(Checkpoint):
    """Writes last.ckpt and best.ckpt, and decides after each step, with all ranks, whether the run goes on.

    It replaces Lightning's signal handlers. Those save, or talk to other ranks, in the middle of a step, which leaves
    a checkpoint that cannot resume exactly. Here a signal only raises a flag.
    """

    def __init__(self, folder: Path, every: int) -> None:
        self.folder, self.every = folder, every
        self.best = math.inf
        self.stopped_by: signal.Signals | None = None
        self._signal = 0
        self._news: deque[_News] = deque()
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
        # Made on the device, since a copy from the host would wait for it too.
        news = torch.full((2,), self._signal, device=module.device)
        news[0] = _has_diverged(module, outputs)
        self._news.append(_News(trainer.global_step, trainer.strategy.reduce(news, reduce_op="max")))
        # While gradients accumulate, they are state that no checkpoint holds.
        earlier, self._step = self._step, trainer.global_step
        self._between_steps = self._step > earlier
        if self._between_steps and is_last_step(trainer):
            trainer.should_stop = True  # has Lightning validate once more
        is_due = self._between_steps and (trainer.should_stop or self._step // self.every > earlier // self.every)
        received = self._hear(trainer, 0 if is_due else steps_ahead(module.device))
        if is_due or (received and self._between_steps):
            self._save(trainer, LAST)
            if received:
                self._stop_signalled(trainer, signal.Signals(received))

    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        if trainer.sanity_checking:
            return
        scores = validation_scores(trainer)
        if not all(math.isfinite(scores.get(name, 0)) for name in _LOSSES):
            self._stop_diverged(trainer, "the validation loss", trainer.global_step)
        if (score := next((scores[name] for name in _RANKED_BY if name in scores), math.inf)) < self.best:
            self.best = score
            self._save(trainer, BEST)
        if self._between_steps:
            self._save(trainer, LAST)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        if self._saved_step != trainer.global_step:
            self._save(trainer, LAST)
        rank_zero_info(f"Trained to step {trainer.global_step:,}: {self.folder / LAST}")

    def _hear(self, trainer: Trainer, but_last: int = 0) -> int:
        """Stop if a step diverged. Return the signal that some rank has had, or 0; later news repeats it."""
        received = 0
        while len(self._news) > but_last:
            news = self._news.popleft()
            diverged, received = news.read()
            if diverged:
                self._stop_diverged(trainer, "the loss or its gradient", news.step)
        return received

    def _save(self, trainer: Trainer, name: str) -> None:
        self._hear(trainer)
        if not all(weight.isfinite().all() for weight in trainer.lightning_module.parameters()):
            self._stop_diverged(trainer, "a weight", trainer.global_step)
        trainer.save_checkpoint(self.folder / name, weights_only=False)  # here False means "with the optimiser"
        if name == LAST:
            self._saved_step = trainer.global_step

    def _note_signal(self, number: int, frame: FrameType | None) -> None:
        if number == self._signal == signal.SIGINT:
            raise KeyboardInterrupt
        self._signal = number

    def _stop_diverged(self, trainer: Trainer, what: str, step: int) -> NoReturn:
        kept = f"the last good checkpoint is of step {self._saved_step:,}" if self._saved_step else "none was saved yet"
        _end_other_ranks(trainer)
        raise InputError(
            f"{self.folder / LAST}: {what} is not finite at step {step:,}, so the run stopped; {kept}. "
            "Lower the learning rate, or look for bad values in the shards"
        )

    def _stop_signalled(self, trainer: Trainer, received: signal.Signals) -> NoReturn:
        trainer._logger_connector.update_train_step_metrics()  # what the module logged waits for the end of this hook
        _end_other_ranks(trainer)
        rank_zero_info(
            f"{received.name}: saved step {self._step:,} in {self.folder / LAST}. Resume with --ckpt_path last"
        )
        self.stopped_by = received
        raise SystemExit(128 + received)


def is_last_step(trainer: Trainer) -> bool:
    ends_last_epoch = trainer.is_last_batch and trainer.current_epoch + 1 == trainer.max_epochs
    return 0 <= trainer.max_steps <= trainer.global_step or ends_last_epoch


def _has_diverged(module: LightningModule, outputs: Any) -> Tensor:
    """A user's step may return no loss. Its gradients are not measured: they show in the next loss, or in a weight."""
    loss = outputs.get("loss") if isinstance(outputs, dict) else outputs
    values = [loss] if isinstance(loss, Tensor) else []
    if isinstance(module, TrainingModule) and not module.scales_gradients:
        values.append(module.gradient_norm)
    diverged = torch.zeros((), dtype=torch.bool, device=module.device)
    for value in values:
        diverged |= ~value.isfinite().all()
    return diverged


def _end_other_ranks(trainer: Trainer) -> None:
    """Rank 0 speaks for the run. Launchers kill it as soon as another rank fails, so the others leave quietly."""
    if not trainer.is_global_zero:
        raise SystemExit(0)
