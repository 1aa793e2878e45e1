"""Train one of our networks, or a LightningModule of your own, from a config."""

from softshadow.errors import require


def run(argv: list[str]) -> None:
    for module in ("lightning", "jsonargparse", "wandb", "webdataset"):
        require(module, "train")
    from softshadow.training.run import fit

    fit(argv)
