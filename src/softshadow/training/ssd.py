"""Training Soft Shadow Diffusion: the photo's encoder, its heads and the UNet, together."""

# ruff: noqa: B008  (the settings are frozen, so a default can be shared)

import torch
from torch import Tensor

from softshadow.errors import InputError
from softshadow.geometry.unit_frame import centre_and_size, to_unit_frame
from softshadow.metrics.images import match_gain
from softshadow.models.heads import log_density_at
from softshadow.models.loading import load_ssd
from softshadow.models.photo_input import RigInput
from softshadow.models.settings import SSDSettings
from softshadow.models.ssd import Encoding, SoftShadowDiffusion
from softshadow.rig import Rig
from softshadow.training.augmentation import Augmentation
from softshadow.training.batches import Batch
from softshadow.training.carrying import carry_home
from softshadow.training.module import Losses, Optimiser, TrainingModule, random_points

# Each head's loss is a logarithm, of a probability or of an error, so that these weights suit any stage of a run.
_HEAD_WEIGHTS = {"loss_density": 1.5, "loss_pose": 0.7, "loss_emitter": 1.2}
# The quarters of the timesteps, from the least noise to the most.
_QUARTERS = ("loss_noise_1", "loss_noise_2", "loss_noise_3", "loss_noise_4")


class SSDModule(TrainingModule[SoftShadowDiffusion]):
    """The paper's training algorithm, and a loss for each head that the network has."""

    settings: SSDSettings
    kind = "ssd"
    arrays = ("photo", "emitter", "points", "rig")
    loss_parts = (*_QUARTERS, *_HEAD_WEIGHTS)

    def __init__(
        self,
        network: SSDSettings = SSDSettings(),
        optimiser: Optimiser = Optimiser(),
        augmentation: Augmentation = Augmentation(),
        points: int = 2048,
        draws: int = 1,
        validation_steps: int = 32,
        start_from: str | None = None,
        compile: bool = False,
        pose_weight: float = _HEAD_WEIGHTS["loss_pose"],
    ) -> None:
        """
        Args:
            points: Points in each noised cloud.
            draws: Noised clouds for each photo, each at its own timestep.
            validation_steps: DDIM steps for each validation cloud.
            start_from: A checkpoint to fine-tune, for any rig, or `shipped`. Its settings replace `network`,
                which can only add `rig_input`.
            compile: Train through torch.compile.
            pose_weight: Of the pose head's loss.
        """
        super().__init__(optimiser, compile)
        if min(points - 1, draws, validation_steps) < 1:
            raise InputError("model.points must be 2 or more, and model.draws and model.validation_steps 1 or more")
        self._first_weights = None
        if start_from:
            trained = load_ssd(None if start_from == "shipped" else start_from)
            trained = trained.with_rig_input() if network.rig_input else trained
            network, self._first_weights = trained.settings, trained.state_dict()
        self._head_weights = _HEAD_WEIGHTS | {"loss_pose": pose_weight}
        self.settings, self.augmentation = network, augmentation
        self.points, self.draws, self.validation_steps = points, draws, min(validation_steps, network.timesteps)

    def create_network(self, rig: Rig) -> SoftShadowDiffusion:
        network = SoftShadowDiffusion(rig, self.settings)
        if self._first_weights:
            network.load_state_dict(self._first_weights)
        return network

    def degrade(self, batch: Batch) -> Batch:
        foreign = [bool(rig) for rig in batch.get("rig", ())]
        batch = batch | self.augmentation.apply(batch["photo"], batch["emitter"], self.rig, foreign)._asdict()
        return carry_home(batch, batch["rig"], self.network) if any(foreign) else batch

    def losses(self, network: SoftShadowDiffusion, batch: Batch) -> Losses:
        clouds = random_points(to_unit_frame(batch["points"]).repeat_interleave(self.draws, 0), self.points)
        times = torch.randint(1, self.settings.timesteps + 1, (len(clouds),), device=self.device)
        errors, encoding = network(batch["photo"], clouds, times, torch.randn_like(clouds), *_rig_inputs(batch))
        quarter = (times - 1) * len(_QUARTERS) // self.settings.timesteps
        parts: dict[str, tuple[Tensor, Tensor | None]] = {
            name: (errors, quarter == index) for index, name in enumerate(_QUARTERS)
        }
        losses = errors.view(-1, self.draws).mean(1)
        for name, values in _head_losses(network, encoding, batch).items():
            losses, parts[name] = losses + self._head_weights[name] * values, (values, None)
        return losses, parts

    def reconstruct(self, batch: Batch) -> Tensor:
        encoding = self.average.encode(batch["photo"], *_rig_inputs(batch))
        return to_unit_frame(self.average.draw(encoding, 2048, self.validation_steps, "ddim", None))


def _rig_inputs(batch: Batch) -> tuple[Tensor, RigInput | None]:
    return batch["other_falloff"], RigInput(batch["unseen"], batch["features"]) if "features" in batch else None


def _head_losses(network: SoftShadowDiffusion, encoding: Encoding, batch: Batch) -> dict[str, Tensor]:
    losses = {}
    if encoding.log_density is not None:
        losses["loss_density"] = -log_density_at(encoding.log_density, to_unit_frame(batch["points"])).mean(1)
    if network.pose_head is not None and encoding.pose is not None and encoding.pose_error is not None:
        centre, size = centre_and_size(batch["points"])
        miss = (encoding.pose - network.pose_head.from_box(centre[:, 0], size[:, 0, 0])).abs()
        losses["loss_pose"] = (miss / encoding.pose_error + encoding.pose_error.log()).mean(1)  # a Laplace likelihood
    if encoding.emitter is not None:
        # As in the score, each channel's gain is free. The plain error only keeps the scale from drifting.
        matched, plain = (
            (guess - batch["emitter"]).square().mean((1, 2, 3)).float()
            for guess in (match_gain(encoding.emitter, batch["emitter"]), encoding.emitter)
        )
        losses["loss_emitter"] = (matched + 0.02 * plain + 1e-3).log()
    return losses
