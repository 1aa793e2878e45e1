"""`softshadow fit`: a LightningCLI that checks its input first, and adds what every run needs."""

import logging
import math
import os
import re
import sys
import warnings
from argparse import ArgumentError
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from uuid import uuid4

import wandb
import yaml
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.environments import ClusterEnvironment
from lightning.pytorch.utilities import rank_zero_info
from lightning.pytorch.utilities.model_helpers import is_overridden
from torch.nn.parameter import is_lazy

from softshadow.errors import InputError
from softshadow.metrics import chamfer_backend
from softshadow.training import cluster, sdf, ssd  # noqa: F401  (a config may then name their classes without a path)
from softshadow.training.configs import explain, find_configs
from softshadow.training.data import ShardData, check_batch_size
from softshadow.training.folder import LAST, RunFiles, locked, naming_fits_flag
from softshadow.training.guard import AtomicCheckpointIO, Guard
from softshadow.training.hardware import choose_accelerator, choose_precision
from softshadow.training.loggers import MetricsFile, Tracking, wandb_logger
from softshadow.training.module import TrainingModule
from softshadow.training.monitor import Monitor, logged_step
from softshadow.training.plain import PlainSupport, kind_of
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
    "The `srun` command is available",  # a lone process starts its own ranks
    r".*isinstance\(treespec, LeafSpec\)",
)


class _Command(LightningCLI):
    datamodule: ShardData

    def __init__(self, words: list[str], configs: list[str], held: ExitStack) -> None:
        """`held` takes the lock on the run's folder."""
        self.configs, self.held = configs, held
        super().__init__(
            LightningModule,
            ShardData,
            subclass_mode_model=True,
            args=words,
            run=False,
            save_config_callback=None,
            auto_configure_optimizers=False,
            seed_everything_default=0,
            trainer_defaults=_TRAINER_DEFAULTS,
            parser_kwargs={
                "prog": "softshadow fit",
                "description": "Train one of our networks, or any LightningModule, on shards.",
                "exit_on_error": False,
                "allow_abbrev": False,
            },
        )

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument(
            "--ckpt_path",
            type=str | None,
            help="A checkpoint to resume from; `last` is the run folder's, if it has one.",
        )
        parser.add_argument("--checkpoint_every", type=int, default=1000, help="Steps between writes of last.ckpt.")
        parser.add_argument("--force", action="store_true", help="Replace files in the folder that no run wrote.")
        parser.add_class_arguments(Tracking, "wandb")

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        """Everything that can be wrong is found here, before any other process is launched."""
        options, module, data = self.config_init.trainer, self.model, self.datamodule
        _check_counts(options, self.config.checkpoint_every)
        is_ours = isinstance(module, TrainingModule)
        accelerator = choose_accelerator(options.accelerator, options.devices, kind_of(module), needs_float64=is_ours)
        plugins, of_strategy = _listed(options.plugins), getattr(options.strategy, "cluster_environment", None)
        environment = cluster.find_environment([*plugins, of_strategy])
        plugins = [plugin for plugin in plugins if not isinstance(plugin, ClusterEnvironment)]
        self._open_folder(options, is_first_rank=environment.node_rank() == environment.local_rank() == 0)
        data.check()

        callbacks: list[Callback] = [Monitor(data, options.log_every_n_steps, options.enable_progress_bar is not False)]
        data.seed = int(self.config.seed_everything)
        if isinstance(module, TrainingModule):
            module.build(data.rig, data.seed, self.record, self.run_id)
        else:
            callbacks.append(PlainSupport(data, data.seed, self.record, self.run_id))
        self.guard = Guard(self.folder, self.config.checkpoint_every)
        if options.enable_checkpointing is not False and not options.fast_dev_run:
            callbacks.append(self.guard)
        validates = len(data.validation) and is_overridden("validation_step", module)
        overrides = {
            "default_root_dir": self.folder,
            "accelerator": accelerator,
            "precision": choose_precision(accelerator, options.precision),
            "logger": self._loggers(options.logger),
            "plugins": [*plugins, AtomicCheckpointIO(), *([] if of_strategy else [environment])],
            "enable_progress_bar": False,
            "use_distributed_sampler": False,
            "limit_val_batches": options.limit_val_batches if validates else 0,
            **(self._in_steps(options) if is_ours else self._in_epochs(options)),
        }
        trainer = self._instantiate_trainer({**options, **overrides}, callbacks)
        cluster.check_ranks(trainer, environment)
        check_batch_size(data.batch_size, trainer.num_devices * trainer.num_nodes)
        return trainer

    def _open_folder(self, options: Any, is_first_rank: bool) -> None:
        """Claim the run's folder, and take up the run that the checkpoint began, if there is one."""
        self.folder = Path(options.default_root_dir or ".")
        if os.environ.get("WANDB_SWEEP_ID"):
            self.folder /= os.environ["WANDB_RUN_ID"]
        if is_first_rank:
            with naming_fits_flag():
                self.held.enter_context(locked(self.folder))
        self.checkpoint = find_checkpoint(self.config.ckpt_path, self.folder)
        self.datamodule.cache = self.datamodule.cache or self.folder / "cache"
        header = check_checkpoint(self.checkpoint, self.model, self.datamodule) if self.checkpoint else None
        self.steps_taken = header.steps if header else 0
        self.run_id = (header and header.run_id) or os.environ.get("WANDB_RUN_ID") or uuid4().hex[:12]
        if header:
            self.config.seed_everything = header.config.get("seed_everything", 0)
        self.record = yaml.safe_load(self.parser.dump(self.config, skip_unset=False))
        del self.record["force"]
        # Any text among the model's arguments may name a file that it reads, as `start_from` does.
        self.files = RunFiles(self.folder, [*self.configs, *_texts(self.record["model"])], self.config.force)
        with naming_fits_flag():
            self.files.check()

    def _loggers(self, asked: Any) -> list[Logger]:
        loggers = [] if isinstance(asked, bool) else _listed(asked)
        if asked in (None, True):
            config = {**self.record, "rig": self.datamodule.rig.to_dict(), "chamfer_backend": chamfer_backend()}
            loggers = [wandb_logger(self.config_init.wandb, self.folder, self.run_id, config)]
        return [*loggers, MetricsFile(self.folder, logged_step(self.model, self.steps_taken), ["train/samples"])]

    def _in_steps(self, options: Any) -> dict[str, Any]:
        """Our batches never end, so what Lightning counts in epochs is counted here in passes over the split."""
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

    def _in_epochs(self, options: Any) -> dict[str, Any]:
        """A user's module has Lightning's own epochs. Our default interval gives way to any that is set in them."""
        interval, every = options.val_check_interval, options.check_val_every_n_epoch
        if every is not None and interval == _TRAINER_DEFAULTS["val_check_interval"]:
            interval = 1.0
        return {
            "max_epochs": -1 if options.max_epochs is None else options.max_epochs,
            "val_check_interval": interval,
            "check_val_every_n_epoch": 1 if every is None and isinstance(interval, float) else every,
        }


def fit(arguments: Sequence[str]) -> Path:
    """Train, given the words of the command line; return the path of last.ckpt.

    With several devices, Lightning starts the other ranks by running this process's own command again.
    """
    cluster.follow_launcher()
    cluster.count_tasks_a_node()
    with ExitStack() as held, warnings.catch_warnings():
        for message in _NOISE:
            warnings.filterwarnings("ignore", message)
        command = _parse(arguments, held)
        if command.checkpoint and 0 <= command.trainer.max_steps <= command.steps_taken:
            rank_zero_info(
                f"{command.checkpoint} is at step {command.steps_taken:,}: raise --trainer.max_steps to go on"
            )
            return command.checkpoint
        try:
            _train(command)
        except SystemExit:
            held.close()
            cluster.requeue_if_warned(command.guard.stopped_by)
            raise
    return command.folder / LAST


def _train(command: _Command) -> None:
    trainer, module = command.trainer, command.model
    if trainer.is_global_zero:
        command.files.begin(command.record)
    count = sum(weight.numel() for weight in module.parameters() if weight.requires_grad and not is_lazy(weight))
    rank_zero_info(
        f"Training {f'{count:,} parameters' if count else kind_of(module)} on "
        f"{len(command.datamodule.training):,} samples: {trainer.num_devices * trainer.num_nodes} × "
        f"{trainer.strategy.root_device.type}, {trainer.precision}, Chamfer by {chamfer_backend()}"
    )
    status = 1
    try:
        with cluster.launching(trainer):
            trainer.fit(module, datamodule=command.datamodule, ckpt_path=command.checkpoint, weights_only=True)
        status = 0
    except wandb.Error as error:
        raise InputError(f"W&B: {error} (--wandb.mode offline trains without its server)") from None
    except MisconfigurationException as error:
        raise InputError(f"{', '.join(command.configs)}: {error}") from None
    finally:
        wandb.finish(status)


def _parse(arguments: Sequence[str], held: ExitStack) -> _Command:
    # Lightning greets each run with a list of absent accelerators, and with advertisements.
    logging.getLogger("lightning.pytorch.utilities.rank_zero").addFilter(_is_news)
    if str(Path.cwd()) not in sys.path:  # a class_path may lie in the current folder, as it may for `python -m`
        sys.path.append(str(Path.cwd()))
    words, configs = find_configs(arguments)
    try:
        return _Command(words, configs, held)
    except InputError:
        raise
    except (ArgumentError, MisconfigurationException, ValueError) as error:
        raise InputError(f"{', '.join(configs)}: {explain(error)}") from None


def _check_counts(options: Any, checkpoint_every: int) -> None:
    """Lightning would divide by some of these, well into the run."""
    names = "log_every_n_steps", "val_check_interval", "accumulate_grad_batches", "check_val_every_n_epoch"
    counts = {f"trainer.{name}": options[name] for name in names} | {"checkpoint_every": checkpoint_every}
    counts |= {f"trainer.{name}": options[name] for name in ("max_steps", "max_epochs") if options[name] != -1}
    for name, value in counts.items():
        if isinstance(value, int | float) and not 0 < value < math.inf:
            raise InputError(f"{name} is {value}, but must be positive")


def _texts(config: Any) -> Iterator[str]:
    if isinstance(config, str):
        yield config
    elif isinstance(config, dict | list):
        for part in config.values() if isinstance(config, dict) else config:
            yield from _texts(part)


def _is_news(record: logging.LogRecord) -> bool:
    return not re.match(r"[GT]PU available|💡|Using .* Automatic Mixed|`Trainer.fit` stopped", record.getMessage())


def _listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]
