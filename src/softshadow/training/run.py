"""`softshadow fit`: a LightningCLI that checks its input first, and adds what every run needs."""

import logging
import math
import os
import re
import warnings
from argparse import ArgumentError
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from uuid import uuid4

import wandb
import yaml
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities import rank_zero_info, rank_zero_only

from softshadow.errors import InputError
from softshadow.io.checkpoints import Header
from softshadow.metrics import chamfer_backend
from softshadow.runtime.atomic import write_text
from softshadow.training import sdf, ssd  # noqa: F401  (a config may then name their classes without a path)
from softshadow.training.configs import explain, find_configs
from softshadow.training.data import ShardData
from softshadow.training.guard import LAST, AtomicCheckpointIO, Guard
from softshadow.training.hardware import check_gpus, choose_precision
from softshadow.training.loggers import MetricsFile, Tracking, wandb_logger
from softshadow.training.module import TrainingModule
from softshadow.training.monitor import Monitor
from softshadow.training.resume import check_checkpoint, find_checkpoint

_TRAINER_DEFAULTS = {
    "default_root_dir": "runs/run",
    "val_check_interval": 1000,
    "check_val_every_n_epoch": None,
    "num_sanity_val_steps": 0,
    "log_every_n_steps": 50,
    "enable_model_summary": False,
}

_NOISE = (
    ".*does not have many workers",  # validation reads too little to need them
    "The ``compute`` method of metric",  # a rank may have nothing to validate
    "Grad strides do not match",  # only along the axes of a 1 × 1 kernel
    "LightningCLI's args parameter",
    r".*isinstance\(treespec, LeafSpec\)",
)


class _Command(LightningCLI):
    model: TrainingModule
    datamodule: ShardData

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument(
            "--ckpt_path",
            type=str | None,
            help="A checkpoint to resume from; `last` is the run folder's, if it has one.",
        )
        parser.add_argument("--checkpoint_every", type=int, default=1000, help="Steps between writes of last.ckpt.")
        parser.add_class_arguments(Tracking, "wandb")

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        """Everything that can be wrong is found here, before any other process is launched."""
        options, module, data = self.config_init.trainer, self.model, self.datamodule
        if min(self.config.checkpoint_every, options.log_every_n_steps) < 1 or options.max_steps == 0:
            raise InputError("checkpoint_every, trainer.log_every_n_steps and trainer.max_steps must be positive")
        check_gpus(options.accelerator, options.devices, module.kind)
        self.folder = Path(options.default_root_dir or ".")
        if os.environ.get("WANDB_SWEEP_ID"):
            self.folder /= os.environ["WANDB_RUN_ID"]
        self.checkpoint = find_checkpoint(self.config.ckpt_path, self.folder)
        data.find(self.folder)
        header = check_checkpoint(self.checkpoint, module, data) if self.checkpoint else None
        self.steps_taken = header.steps if header else 0
        self._build(header)
        data.check()

        callbacks: list[Callback] = [Monitor(data, options.log_every_n_steps, options.enable_progress_bar is not False)]
        if options.enable_checkpointing is not False and not options.fast_dev_run:
            callbacks.append(Guard(self.folder, self.config.checkpoint_every))
        overrides = {
            "default_root_dir": self.folder,
            "precision": choose_precision(options.accelerator, options.precision),
            "logger": self._loggers(options.logger),
            "plugins": [*_listed(options.plugins), AtomicCheckpointIO()],
            "enable_progress_bar": False,
            "use_distributed_sampler": False,
            "limit_val_batches": options.limit_val_batches if data.validation else 0,
            **self._in_steps(options),
        }
        trainer = self._instantiate_trainer({**options, **overrides}, callbacks)
        if data.batch_size < trainer.world_size:
            raise InputError(
                f"data.batch_size is {data.batch_size}, too few to share among {trainer.world_size} devices"
            )
        return trainer

    def _build(self, header: Header | None) -> None:
        if header:
            self.config.seed_everything = header.config.get("seed_everything", 0)
        config = yaml.safe_load(self.parser.dump(self.config, skip_unset=False))
        run_id = (header and header.run_id) or os.environ.get("WANDB_RUN_ID") or uuid4().hex[:12]
        self.model.build(self.datamodule.rig, int(self.config.seed_everything), config, run_id)

    def _loggers(self, asked: Any) -> list[Logger]:
        loggers = [] if isinstance(asked, bool) else _listed(asked)
        if asked in (None, True):
            config = {**self.model.config, "rig": self.model.rig.to_dict(), "chamfer_backend": chamfer_backend()}
            loggers = [wandb_logger(self.config_init.wandb, self.folder, str(self.model.run_id), config)]
        return [*loggers, MetricsFile(self.folder, self.steps_taken)]

    def _in_steps(self, options: Any) -> dict[str, Any]:
        """The batches never end, so what Lightning counts in epochs is counted here in passes over the split."""
        batches = len(self.datamodule.training) / self.datamodule.batch_size
        limits = [options.max_steps] if options.max_steps >= 0 else []
        if options.max_epochs is not None and options.max_epochs >= 0:
            limits.append(math.ceil(options.max_epochs * batches / options.accumulate_grad_batches))
        interval = options.val_check_interval
        if isinstance(interval, float):
            interval = math.ceil(interval * batches)
        return {
            "max_steps": min(limits, default=-1),
            "max_epochs": -1,
            "val_check_interval": interval,
            "check_val_every_n_epoch": None,
        }


def fit(arguments: Sequence[str]) -> Path:
    """Train, given the words of the command line; return the path of last.ckpt.

    With several devices, Lightning starts the other ranks by running this process's own command again.
    """
    with warnings.catch_warnings():
        for message in _NOISE:
            warnings.filterwarnings("ignore", message)
        command = _parse(arguments)
        trainer, module = command.trainer, command.model
        if command.checkpoint and 0 <= trainer.max_steps <= command.steps_taken:
            rank_zero_info(
                f"{command.checkpoint} is at step {command.steps_taken:,}: raise --trainer.max_steps to go on"
            )
            return command.checkpoint
        rank_zero_only(write_text)(command.folder / "config.yaml", yaml.safe_dump(module.config, sort_keys=False))
        rank_zero_info(
            f"Training {sum(weight.numel() for weight in module.network.parameters()):,} parameters on "
            f"{len(command.datamodule.training):,} samples: {trainer.world_size} × "
            f"{trainer.strategy.root_device.type}, {trainer.precision}, Chamfer by {chamfer_backend()}"
        )
        status = 1
        try:
            trainer.fit(module, datamodule=command.datamodule, ckpt_path=command.checkpoint, weights_only=True)
            status = 0
        except wandb.Error as error:
            raise InputError(f"W&B: {error} (--wandb.mode offline trains without its server)") from None
        finally:
            wandb.finish(status)
    return command.folder / LAST


def _parse(arguments: Sequence[str]) -> _Command:
    # Lightning greets each run with a list of absent accelerators, and with advertisements.
    logging.getLogger("lightning.pytorch.utilities.rank_zero").addFilter(_is_news)
    words, configs = find_configs(arguments)
    try:
        return _Command(
            TrainingModule,
            ShardData,
            subclass_mode_model=True,
            args=words,
            run=False,
            save_config_callback=None,
            auto_configure_optimizers=False,
            load_from_checkpoint_support=False,
            seed_everything_default=0,
            trainer_defaults=_TRAINER_DEFAULTS,
            parser_kwargs={
                "prog": "softshadow fit",
                "description": "Train SSD or the SDF.",
                "exit_on_error": False,
                "allow_abbrev": False,
            },
        )
    except InputError:
        raise
    except (ArgumentError, MisconfigurationException, ValueError) as error:
        raise InputError(f"{', '.join(configs)}: {explain(error)}") from None


def _is_news(record: logging.LogRecord) -> bool:
    return not re.match(r"[GT]PU available|💡|Using .* Automatic Mixed|`Trainer.fit` stopped", record.getMessage())


def _listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]
