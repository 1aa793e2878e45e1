"""Training Soft Shadow Diffusion: the photo's encoder and the UNet, together."""

# ruff: noqa: B008  (the settings are frozen, so a default can be shared)

import torch
from torch import Tensor

from softshadow.errors import InputError
from softshadow.models.settings import SSDSettings
from softshadow.models.ssd import SoftShadowDiffusion
from softshadow.models.unit_frame import to_unit_frame
from softshadow.rig import Rig
from softshadow.training.augmentation import Augmentation
from softshadow.training.batches import Batch
from softshadow.training.module import Losses, Optimiser, TrainingModule, random_points


class SSDModule(TrainingModule[SoftShadowDiffusion]):
    """The paper's training algorithm."""

    settings: SSDSettings
    kind = "ssd"
    arrays = ("photo", "points")
    # The quarters of the timesteps, from the least noise to the most.
    loss_parts = ("loss_noise_1", "loss_noise_2", "loss_noise_3", "loss_noise_4")

    def __init__(
        self,
        network: SSDSettings = SSDSettings(),
        optimiser: Optimiser = Optimiser(),
        augmentation: Augmentation = Augmentation(),
        points: int = 2048,
        draws: int = 1,
        validation_steps: int = 32,
        compile: bool = False,
    ) -> None:
        """
        Args:
            points: Points in each noised cloud.
            draws: Noised clouds for each photo, each at its own timestep.
            validation_steps: DDIM steps for each validation cloud.
            compile: Train through torch.compile.
        """
        super().__init__(optimiser, compile)
        if min(points - 1, draws, validation_steps) < 1:
            raise InputError("model.points must be 2 or more, and model.draws and model.validation_steps 1 or more")
        self.settings, self.augmentation = network, augmentation
        self.points, self.draws, self.validation_steps = points, draws, min(validation_steps, network.timesteps)

    def create_network(self, rig: Rig) -> SoftShadowDiffusion:
        return SoftShadowDiffusion(rig, self.settings)

    def degrade(self, batch: Batch) -> Batch:
        return {**batch, "photo": self.augmentation.apply(batch["photo"], self.rig)}

    def losses(self, network: SoftShadowDiffusion, batch: Batch) -> Losses:
        clouds = random_points(to_unit_frame(batch["points"]).repeat_interleave(self.draws, 0), self.points)
        times = torch.randint(1, self.settings.timesteps + 1, (len(clouds),), device=self.device)
        errors = network(batch["photo"], clouds, times, torch.randn_like(clouds))
        quarter = (times - 1) * len(self.loss_parts) // self.settings.timesteps
        losses = errors.view(-1, self.draws).mean(1)
        return losses, {name: (errors, quarter == index) for index, name in enumerate(self.loss_parts)}

    def reconstruct(self, batch: Batch) -> Tensor:
        return self.average.sample(batch["photo"], steps=self.validation_steps)
