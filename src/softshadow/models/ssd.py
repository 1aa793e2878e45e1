"""Soft Shadow Diffusion: a cloud of the occluder, drawn given a photo."""

from typing import Any, NamedTuple, Self, cast

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from softshadow.errors import InputError
from softshadow.geometry.unit_frame import to_unit_frame
from softshadow.models.backbones import create_backbone
from softshadow.models.canonical import FEATURES, CanonicalFrame
from softshadow.models.heads import MapHead, PoseHead, expected_points
from softshadow.models.photo_input import PhotoInput, RigInput
from softshadow.models.samplers import Sampler, reverse_process
from softshadow.models.schedule import CosineSchedule
from softshadow.models.settings import SSDSettings
from softshadow.models.unet import UNet
from softshadow.physics.falloff import with_other_falloff
from softshadow.rig import Rig

# Clouds diffuse at this multiple of the unit frame, where they spread about as widely as the noise.
SCALE = 4.0
# How far a `CanonicalFrame` zooms, for a network that knows one rig and for one that is told of others.
_ZOOMS = {False: (0.9, 1.4), True: (0.9, 2.0)}


class Encoding(NamedTuple):
    """What the network reads from a batch of photos. All but the latent are None unless the settings ask for them."""

    latent: Tensor
    tokens: Tensor | None
    """The encoder's feature map, (batch, places, width)."""
    log_density: Tensor | None
    """The log probability that a point of the surface lies in each cell (batch, x, y, z) of the unit cube."""
    pose: Tensor | None
    pose_error: Tensor | None
    """Both (batch, 4), as `PoseHead` gives them."""
    emitter: Tensor | None
    """(batch, rows, columns, 3) at the rig's pixels. Only the photo can say how bright each channel is."""

    def repeated(self, times: int) -> Self:
        parts: list[Any] = [None if part is None else part.repeat_interleave(times, 0) for part in self]
        return type(self)(*parts)


class SoftShadowDiffusion(nn.Module):
    """The photo's encoder with its heads, the UNet and the noise schedule. It reads photos of its home, `rig`."""

    def __init__(self, rig: Rig, settings: SSDSettings) -> None:
        super().__init__()
        self.rig, self.settings, self._other_home = rig, settings, with_other_falloff(rig)
        self.trained_steps = 0
        self.photo_input = PhotoInput(
            rig,
            settings.photo_size,
            settings.relative_input,
            settings.three_scales,
            settings.both_falloffs,
            settings.rig_input,
        )
        self.encoder: Any = create_backbone(settings, self.photo_input.channels)
        width = cast(int, self.encoder.num_features) if settings.cross_attention else None
        self._token_width = width
        self.unet = UNet(settings, width)
        self.schedule = CosineSchedule(settings.timesteps)
        latent, cells, pixels = settings.latent, settings.density_head, settings.emitter_head
        self.density_head = MapHead(latent, width, cells, cells) if cells else None
        self.emitter_head = MapHead(latent, width, 3, pixels) if pixels else None
        self.pose_head = PoseHead(rig, latent) if settings.pose_head else None
        self.rig_embedding = nn.Linear(FEATURES, latent, bias=False) if settings.rig_input else None

    def frame(self, rig: Rig, photo: np.ndarray | None = None) -> CanonicalFrame:
        """The map that brings scenes of `rig` home. They keep their falloff, if the network knows both."""
        keeps = self.settings.both_falloffs and rig.emitter.falloff != self.rig.emitter.falloff
        return CanonicalFrame(rig, self._other_home if keeps else self.rig, _ZOOMS[self.settings.rig_input], photo)

    def with_rig_input(self) -> Self:
        """A copy that can be told of a photo's rig. Its new weights are 0, so until trained it answers as this does."""
        with torch.random.fork_rng(devices=[]):
            grown = type(self)(self.rig, self.settings.model_copy(update={"rig_input": True}))
        known = self.state_dict()
        for name, weight in grown.state_dict().items():
            weight.zero_()
            if name in known:  # the new input channels come last
                weight[tuple(map(slice, known[name].shape))] = known[name]
        return grown

    def encode(self, photos: Tensor, other_falloff: Tensor | None = None, rigs: RigInput | None = None) -> Encoding:
        """Read linear photos (batch, rows, columns, 3), at any exposure. The rest is as for `PhotoInput`."""
        features = self.encoder.forward_features(self.photo_input(photos, other_falloff, rigs))
        latent, tokens = self.encoder.forward_head(features), None
        if self.rig_embedding is not None and rigs is not None:
            latent = latent + self.rig_embedding(rigs.features)
        if self._token_width:
            # timm's models put their channels first or last.
            tokens = (features if features.shape[-1] == self._token_width else features.movedim(1, -1)).flatten(1, -2)
        log_density = emitter = None
        if self.density_head is not None:
            cells = self.density_head(latent, tokens).transpose(1, 2)  # the map's channels are its depths
            log_density = cells.flatten(1).log_softmax(1).view(cells.shape)
        if self.emitter_head is not None:
            coarse = functional.softplus(self.emitter_head(latent, tokens) - 1)
            emitter = functional.interpolate(coarse, self.rig.emitter.pixels, mode="bilinear").permute(0, 2, 3, 1)
        pose, pose_error = (None, None) if self.pose_head is None else self.pose_head(latent)
        return Encoding(latent, tokens, log_density, pose, pose_error, emitter)

    def forward(
        self,
        photos: Tensor,
        clouds: Tensor,
        times: Tensor,
        noise: Tensor,
        other_falloff: Tensor | None = None,
        rigs: RigInput | None = None,
    ) -> tuple[Tensor, Encoding]:
        """The diffusion's loss, the mean squared error of each noised cloud, (clouds,); and the photos' encoding.

        `clouds` (in the unit frame) and `noise` are (clouds, points, 3), and `times` (clouds,).
        Each photo may serve several clouds in a row, which then share its encoding.
        """
        encoding, clean = self.encode(photos, other_falloff, rigs), clouds * SCALE
        signal_level, noise_level = self.schedule.levels(times)
        noisy = signal_level * clean + noise_level * noise
        output = self._predict(noisy, times, encoding.repeated(len(clouds) // len(photos)))
        return (output - self._as_prediction(clean, noisy, times)).square().mean((1, 2)), encoding

    @torch.no_grad()
    def sample(
        self,
        photos: Tensor,
        points: int = 2048,
        steps: int | None = None,
        sampler: Sampler = "ddim",
        generator: torch.Generator | None = None,
    ) -> Tensor:
        """Draw a cloud (batch, points, 3) in the unit frame for each of (batch, rows, columns, 3)."""
        encoding = self.encode(photos.to(self.schedule.signal.device))
        return to_unit_frame(self.draw(encoding, points, steps, sampler, generator))

    @torch.no_grad()
    def draw(
        self, encoding: Encoding, points: int, steps: int | None, sampler: Sampler, generator: torch.Generator | None
    ) -> Tensor:
        """Clouds within the unit cube. By default the ancestral sampler takes every timestep, and the others 32 steps;
        or 8 with a density head, which leaves little to be found on the way.
        """
        if points < 2:
            raise InputError(f"points is {points}, but a cloud needs at least 2")
        if steps is None:
            steps = self.schedule.timesteps
            steps = min(steps, 32 if self.density_head is None else 8) if sampler != "ancestral" else steps
        clouds = reverse_process(
            lambda noisy, times: self._estimate_clean(noisy, times, encoding),
            self.schedule,
            (len(encoding.latent), points, 3),
            steps,
            sampler,
            generator,
        )
        return clouds / SCALE

    def _predict(self, noisy: Tensor, times: Tensor, encoding: Encoding) -> Tensor:
        """The noise or the velocity. Given a density, the UNet need only correct what that says of each point alone."""
        if encoding.log_density is None:
            return self.unet(noisy, times, encoding.latent, encoding.tokens).float()
        signal_level, noise_level = self.schedule.levels(times)
        with torch.no_grad(), torch.autocast("cuda" if noisy.is_cuda else "cpu", enabled=False):
            seen, spread = noisy / (SCALE * signal_level), noise_level / (SCALE * signal_level)
            clean = SCALE * expected_points(encoding.log_density.exp(), seen, spread)
            first = self._as_prediction(clean, noisy, times)
        return first + self.unet(torch.cat([noisy, first], -1), times, encoding.latent, encoding.tokens).float()

    def _as_prediction(self, clean: Tensor, noisy: Tensor, times: Tensor) -> Tensor:
        signal_level, noise_level = self.schedule.levels(times)
        if self.settings.prediction == "velocity":
            return (signal_level * noisy - clean) / noise_level
        return (noisy - signal_level * clean) / noise_level

    def _estimate_clean(self, noisy: Tensor, times: Tensor, encoding: Encoding) -> Tensor:
        output = self._predict(noisy, times, encoding)
        signal_level, noise_level = self.schedule.levels(times)
        if self.settings.prediction == "velocity":
            clean = signal_level * noisy - noise_level * output
        else:
            clean = (noisy - noise_level * output) / signal_level
        # Every true cloud lies in the unit cube. Near T, an error in the noise is magnified
        # thousands of times, and without this bound it would carry the cloud away.
        return clean.clamp(-SCALE / 2, SCALE / 2)
