"""Save the layout of the training dashboard to your W&B project."""

from argparse import ArgumentParser, Namespace

from softshadow.errors import require


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--project", default="softshadow", help="an existing W&B project (default: %(default)s)")
    parser.add_argument("--entity", help="its user or team (default: the key's)")


def run(arguments: Namespace) -> None:
    for module in ("lightning", "wandb_workspaces"):
        require(module, "train")
    from softshadow.training.dashboard import save_dashboard

    print(save_dashboard(arguments.project, arguments.entity))
