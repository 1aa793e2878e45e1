"""A model of one's own, from the shards to a score. It is a plain LightningModule, and needs no change to softshadow.

A small CNN reads the photo, and gives the emitter's picture and the vertices of a deformed sphere. From the checkout:

    python -m src.fit --config examples/sphere_net.yaml --data.shards data/shards
    softshadow evaluate --shards data/shards --export cases
    python -m examples.sphere_net runs/sphere_net/best.ckpt cases answers
    softshadow evaluate --shards data/shards --answers answers --out scores
"""

import argparse
from pathlib import Path

import numpy as np
import torch
import trimesh
from lightning.pytorch import LightningModule
from torch import Tensor, nn
from torch.nn import functional

import softshadow

SPHERE = trimesh.creation.icosphere(subdivisions=2)
PHOTO_SIDE, EMITTER_SIDE = 32, 16  # pixels
RADIUS = 0.07  # metres: the sphere's at first, and the unit of the loss


class SphereNet(LightningModule):
    def __init__(self, width: int = 32, learning_rate: float = 2e-3, snr: float = 45.0) -> None:
        """
        Args:
            width: Channels of the first convolution.
            learning_rate: At first; it falls after each epoch.
            snr: Of the noise on the shards' clean photos, in dB.
        """
        super().__init__()
        self.save_hyperparameters()
        self.learning_rate, self.snr = learning_rate, snr
        layers: list[nn.Module] = []
        for inputs, outputs in (3, width), (width, 2 * width), (2 * width, 4 * width):
            layers += [nn.Conv2d(inputs, outputs, 4, stride=2, padding=1), nn.GroupNorm(1, outputs), nn.GELU()]
        features = 4 * width * (PHOTO_SIDE // 8) ** 2
        self.encoder = nn.Sequential(*layers, nn.Flatten(), nn.Linear(features, 256), nn.LayerNorm(256), nn.GELU())
        self.to_emitter = nn.Linear(256, 3 * EMITTER_SIDE**2)
        self.to_moves = nn.Linear(256, 3 * (len(SPHERE.vertices) + 1))  # of the whole, and of each vertex
        self.register_buffer("sphere", torch.tensor(SPHERE.vertices, dtype=torch.float32))

    def forward(self, photos: Tensor, rig: softshadow.Rig) -> tuple[Tensor, Tensor]:
        """From (batch, rows, columns, 3), the vertices in metres, (batch, vertices, 3), and the emitters."""
        photos = functional.interpolate(photos.movedim(-1, 1), PHOTO_SIDE, mode="area")
        photos = photos / photos.mean((1, 2, 3), keepdim=True).clamp_min(1e-12)  # the exposure is arbitrary
        latent = self.encoder(photos - 1)
        moves = self.to_moves(latent).float().unflatten(1, (-1, 3))
        centre = moves.new_tensor((rig.occluder_region.low + rig.occluder_region.high) / 2)
        vertices = centre + RADIUS * (self.sphere + moves[:, :1] + 0.1 * moves[:, 1:])
        emitters = self.to_emitter(latent).float().sigmoid().unflatten(1, (3, EMITTER_SIDE, EMITTER_SIDE))
        return vertices, functional.interpolate(emitters, rig.emitter.pixels, mode="bilinear").movedim(1, -1)

    def loss(self, batch: dict[str, Tensor]) -> Tensor:
        photos = batch["photo"]
        noise = photos.square().mean((1, 2, 3), keepdim=True).sqrt() * 10 ** (-self.snr / 20)
        vertices, emitters = self(photos + noise * torch.randn_like(photos), self.trainer.datamodule.rig)
        distances = torch.cdist(vertices, batch["points"][:, :512]) / RADIUS
        chamfer = distances.amin(1).mean() + distances.amin(2).mean()
        return chamfer + 5 * functional.mse_loss(emitters, batch["emitter"])

    def training_step(self, batch: dict[str, Tensor], batch_idx: int) -> Tensor:
        loss = self.loss(batch)
        self.log("train/loss", loss)
        return loss

    def validation_step(self, batch: dict[str, Tensor], batch_idx: int) -> None:
        self.log("val/loss", self.loss(batch), batch_size=len(batch["photo"]), sync_dist=True)

    def configure_optimizers(self) -> tuple[list, list]:
        optimiser = torch.optim.AdamW(self.parameters(), self.learning_rate)
        return [optimiser], [torch.optim.lr_scheduler.ExponentialLR(optimiser, 0.9)]


@torch.no_grad()
def answer(checkpoint: Path, cases: Path, answers: Path) -> None:
    """Answer the cases that `evaluate --export` wrote, in the form that `evaluate --answers` reads."""
    model = SphereNet.load_from_checkpoint(checkpoint, map_location="cpu", weights_only=True).eval()
    rig = softshadow.load_rig(cases / "rig.yaml")
    for case in sorted(cases.glob("*.npy")):
        vertices, emitters = model(torch.from_numpy(np.load(case)).float()[None], rig)
        (answers / case.stem).mkdir(parents=True, exist_ok=True)
        trimesh.Trimesh(vertices[0].numpy(), SPHERE.faces).export(answers / case.stem / "occluder.ply")
        np.save(answers / case.stem / "emitter.npy", emitters[0].numpy())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=answer.__doc__)
    for name in "checkpoint", "cases", "answers":
        parser.add_argument(name, type=Path)
    answer(**vars(parser.parse_args()))
