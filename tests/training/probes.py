"""What runs inside the processes that the training tests start."""

import json
import multiprocessing
import os
import signal
import sys
from pathlib import Path

import torch
from lightning.pytorch import Callback

from softshadow.cli.main import main


def run_rank(words, environment, log):
    """Be one rank of a softshadow command, in a process group of its own. None removes a variable."""
    os.setpgrp()
    for name, value in environment.items():
        os.environ.pop(name, None) if value is None else os.environ.update({name: value})
    multiprocessing.set_start_method("fork", force=True)
    torch.set_num_threads(1)
    with Path(log).open("a") as file:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(file.fileno(), stream.fileno())
    main(words)


class Record(Callback):
    """Writes what each rank saw and drew, one line a batch."""

    def on_train_start(self, trainer, module):
        module.network.register_forward_pre_hook(lambda *_: setattr(self, "draw", torch.rand(()).item()))

    def on_before_optimizer_step(self, trainer, module, optimizer):
        self.unused = [name for name, weight in module.network.named_parameters() if weight.grad is None]

    def on_train_batch_end(self, trainer, module, outputs, batch, batch_idx):
        self._write(trainer, "train", numbers=batch["numbers"], draw=self.draw, unused=self.unused)

    def on_validation_batch_end(self, trainer, module, outputs, batch, batch_idx):
        self._write(trainer, "val", numbers=batch.get("numbers", []))

    def _write(self, trainer, split, **fields):
        with Path(trainer.default_root_dir, f"{split}{trainer.global_rank}.jsonl").open("a") as file:
            print(json.dumps(fields), file=file)


class Signal(Callback):
    """Sends a real signal to one rank and its loader workers, at one moment of one step."""

    def __init__(self, name: str, step: int, moment: str = "backward", rank: int = 0):
        self.name, self.step, self.moment, self.rank = name, step, moment, rank

    def on_after_backward(self, trainer, module):
        self._send(trainer, "backward", trainer.global_step + 1)

    def on_validation_batch_end(self, trainer, module, outputs, batch, batch_idx):
        self._send(trainer, "validation", trainer.global_step)

    def on_train_start(self, trainer, module):
        save = torch.save

        def save_in_halves(contents, file):
            save(contents, file)
            if (self.moment, self.step) == ("saving", trainer.global_step):
                file.truncate(file.tell() // 2)
                self._send(trainer, "saving", trainer.global_step)

        torch.save = save_in_halves

    def _send(self, trainer, moment, step):
        if (moment, step, trainer.global_rank) == (self.moment, self.step, self.rank):
            os.killpg(os.getpid(), getattr(signal, self.name))


class Poison(Callback):
    """Puts NaN in the last rank's batch."""

    def __init__(self, step: int):
        self.step = step

    def on_train_batch_start(self, trainer, module, batch, batch_idx):
        if trainer.global_step + 1 == self.step and trainer.global_rank == trainer.world_size - 1:
            batch["photo" if module.kind == "ssd" else "sdf"][0] = torch.nan
