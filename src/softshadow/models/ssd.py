"""Soft Shadow Diffusion: a cloud of the occluder, drawn given a photo."""

import timm
import torch
from torch import Tensor, nn

import softshadow.models.crossformer  # noqa: F401  (registers the default backbone)
from softshadow.errors import InputError
from softshadow.models.photo_input import PhotoInput
from softshadow.models.samplers import Sampler, reverse_process
from softshadow.models.schedule import CosineSchedule
from softshadow.models.settings import SSDSettings
from softshadow.models.unet import UNet
from softshadow.models.unit_frame import to_unit_frame
from softshadow.rig import Rig

# Clouds diffuse at this multiple of the unit frame, where they spread about as widely as the noise.
SCALE = 4.0

# With these timm would fetch or open other files, on the word of a config or a checkpoint.
_LOADING_OPTIONS = ("pretrained", "checkpoint_path", "cache_dir")


def _create_backbone(settings: SSDSettings, channels: int) -> nn.Module:
    name, options = settings.backbone, settings.backbone_options
    if ":" in name or not timm.is_model(name):
        raise InputError(f"the backbone {name!r} is not one of timm.list_models()")
    for option in options:
        if option.startswith(_LOADING_OPTIONS):
            raise InputError(f"backbone_options cannot hold {option!r}: backbones start untrained")
    try:
        return timm.create_model(name, in_chans=channels, num_classes=settings.latent, **options)
    except (TypeError, ValueError) as error:
        raise InputError(f"backbone_options do not suit {name!r}: {error}") from error


class SoftShadowDiffusion(nn.Module):
    """The photo's encoder, the UNet and the noise schedule, for one rig."""

    def __init__(self, rig: Rig, settings: SSDSettings) -> None:
        super().__init__()
        self.rig, self.settings = rig, settings
        self.trained_steps = 0
        self.photo_input = PhotoInput(rig, settings.photo_size, settings.relative_input)
        self.encoder = _create_backbone(settings, self.photo_input.channels)
        self.unet = UNet(settings)
        self.schedule = CosineSchedule(settings.timesteps)

    def encode(self, photos: Tensor) -> Tensor:
        """Linear photos (batch, rows, columns, 3), at any exposure, to latents (batch, latent)."""
        return self.encoder(self.photo_input(photos))

    def forward(self, photos: Tensor, clouds: Tensor, times: Tensor, noise: Tensor) -> Tensor:
        """The training loss: the mean squared error of each noised cloud, (clouds,).

        `clouds` (in the unit frame) and `noise` are (clouds, points, 3), and `times` (clouds,).
        Each photo may serve several clouds in a row, which then share its encoding.
        """
        latent = self.encode(photos).repeat_interleave(len(clouds) // len(photos), 0)
        clean = clouds * SCALE
        signal_level, noise_level = self.schedule.levels(times)
        output = self.unet(signal_level * clean + noise_level * noise, times, latent)
        target = noise
        if self.settings.prediction == "velocity":
            target = signal_level * noise - noise_level * clean
        return (output.float() - target).square().mean((1, 2))

    @torch.no_grad()
    def sample(
        self,
        photos: Tensor,
        points: int = 2048,
        steps: int | None = None,
        sampler: Sampler = "ddim",
        generator: torch.Generator | None = None,
    ) -> Tensor:
        """Draw a cloud (batch, points, 3) in the unit frame for each of (batch, rows, columns, 3).

        By default DDIM takes 32 steps, and the ancestral sampler every timestep.
        """
        if points < 2:
            raise InputError(f"points is {points}, but a cloud needs at least 2")
        if steps is None:
            steps = self.schedule.timesteps
            steps = min(steps, 32) if sampler == "ddim" else steps
        latent = self.encode(photos.to(self.schedule.signal.device))
        clouds = reverse_process(
            lambda noisy, times: self._estimate_clean(noisy, times, latent),
            self.schedule,
            (len(photos), points, 3),
            steps,
            sampler,
            generator,
        )
        return to_unit_frame(clouds)

    def _estimate_clean(self, noisy: Tensor, times: Tensor, latent: Tensor) -> Tensor:
        output = self.unet(noisy, times, latent).float()
        signal_level, noise_level = self.schedule.levels(times)
        if self.settings.prediction == "velocity":
            clean = signal_level * noisy - noise_level * output
        else:
            clean = (noisy - noise_level * output) / signal_level
        # Every true cloud lies in the unit cube. Near T, an error in the noise is magnified
        # thousands of times, and without this bound it would carry the cloud away.
        return clean.clamp(-SCALE / 2, SCALE / 2)
