"""The layout of a W&B workspace for training runs."""

import wandb
import wandb_workspaces.reports.v2 as panels
import wandb_workspaces.workspaces as workspaces

from softshadow.errors import InputError
from softshadow.training.loggers import has_wandb_key

STEP = "trainer/global_step"
EXAMPLES = "val/examples"

# Each section's charts, and each chart's metrics.
CHARTS = {
    "Validation": {
        "Shape Chamfer, and another case's answer": ["val/chamfer", "val/chamfer_baseline"],
        "F-score, and another case's answer": ["val/f_score", "val/f_score_baseline"],
    },
    "Losses": {
        "Loss": ["train/loss", "val/loss"],
        "Loss by noise level, least first": [f"train/loss_noise_{level}" for level in (1, 2, 3, 4)],
        "SDF: distance error and KL divergence": ["train/loss_distance", "train/loss_divergence"],
    },
    "Optimiser": {"Learning rate": ["train/learning_rate"], "Gradient norm": ["train/gradient_norm"]},
    "Speed": {
        "Samples a second": ["speed/samples_per_second"],
        "Share of time spent waiting for data": ["speed/data_wait_share"],
    },
}


def save_dashboard(project: str, entity: str | None = None) -> str:
    """Save the layout as a new view of a W&B project, by default the key's owner's; return its URL."""
    try:
        if not has_wandb_key():
            raise InputError("there is no W&B key: run `wandb login`, or set WANDB_API_KEY")
        entity = entity or wandb.Api().default_entity
        if not entity:
            raise InputError("the W&B key has no default user or team: name one with --entity")
        settings = workspaces.WorkspaceSettings(x_axis=STEP)
        return workspaces.Workspace(entity, project, "softshadow", _sections(), settings).save().url
    except wandb.Error as error:
        raise InputError(f"W&B did not save the dashboard in {project}: {error}") from None


def _sections() -> list[workspaces.Section]:
    sections = [
        workspaces.Section(
            name, [panels.LinePlot(title=title, x=STEP, y=[*metrics]) for title, metrics in charts.items()], True
        )
        for name, charts in CHARTS.items()
    ]
    examples = workspaces.Section("Examples", [panels.WeavePanelSummaryTable(table_name=EXAMPLES)], True)
    return [sections[0], examples, *sections[1:]]
