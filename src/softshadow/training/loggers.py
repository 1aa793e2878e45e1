"""Where the figures go: always a CSV file, and W&B."""

import csv
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import wandb
from lightning.pytorch.loggers import Logger, WandbLogger
from lightning.pytorch.utilities import rank_zero_only
from pydantic import BaseModel, ConfigDict

from softshadow.runtime.atomic import atomic_path
from softshadow.training.folder import METRICS


class Tracking(BaseModel):
    """The W&B run.

    Args:
        project: By default $WANDB_PROJECT, or else softshadow.
        entity: The user or team; by default the key's.
        name: The run's name; by default W&B makes one up.
        mode: By default $WANDB_MODE, or else online where there is a key and offline where there is none.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    project: str | None = None
    entity: str | None = None
    name: str | None = None
    mode: Literal["online", "offline", "disabled"] | None = None


def has_wandb_key() -> bool:
    """Looks where the client does, without a prompt or a request."""
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    return wandb.login(prompt=False, verify=False)


def wandb_logger(tracking: Tracking, folder: Path, run_id: str, config: dict[str, Any]) -> WandbLogger:
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    # An offline run's tables wait here until it is synced; by default they would pile up in the home folder.
    os.environ.setdefault("WANDB_DATA_DIR", str(folder.absolute() / "wandb"))
    mode: str | None = tracking.mode
    if mode is None and wandb.setup().settings.mode == "online" and not has_wandb_key():
        mode = "offline"
    online = (mode or wandb.setup().settings.mode) == "online"
    logger = WandbLogger(
        name=tracking.name,
        save_dir=folder,
        id=run_id,
        project=tracking.project or os.environ.get("WANDB_PROJECT", "softshadow"),
        entity=tracking.entity,
        mode=mode,
        resume="allow" if online else None,
        config=config,
        settings=wandb.Settings(quiet=True),
    )
    logger._wandb_init.pop("anonymous", None)  # Lightning always passes it, and W&B warns that it is obsolete
    return logger


class MetricsFile(Logger):
    """One metrics.csv for a run, however often it resumes. Lightning's CSVLogger would delete it, or start another."""

    def __init__(self, folder: Path, resumed_step: int = 0, always: Sequence[str] = ()) -> None:
        """Rows after `resumed_step` are dropped. The columns in `always` are there from the first row on."""
        super().__init__()
        self.path, self.resumed_step, self.always = folder / METRICS, resumed_step, always
        self.columns: list[str] = []

    @property
    def name(self) -> str:
        return "metrics"

    @property
    def version(self) -> str:
        return ""

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """They are in config.yaml."""

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        row = {"step": step, **metrics}
        if not row.keys() <= set(self.columns):
            self._rewrite(list(row))
        with self.path.open("a", encoding="utf-8", newline="") as file:
            csv.DictWriter(file, self.columns).writerow(row)

    def _rewrite(self, names: list[str]) -> None:
        rows = []
        if self.path.is_file():
            # A kill may have left half a line at the end.
            rows = list(csv.DictReader(self.path.read_text(encoding="utf-8").split("\n")[:-1]))
        if not self.columns:
            # The steps since the checkpoint are about to be taken again.
            rows = [row for row in rows if int(row["step"] or 0) <= self.resumed_step]
        self.columns = list(dict.fromkeys([*(rows[0] if rows else []), *names, *self.always]))
        with atomic_path(self.path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, self.columns)
            writer.writeheader()
            writer.writerows(rows)
