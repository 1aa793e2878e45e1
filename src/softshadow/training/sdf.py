"""Training the SDF autoencoder."""

# ruff: noqa: B008  (the settings are frozen, so a default can be shared)

import torch
from torch import Tensor
from torch.nn import functional

from softshadow.errors import InputError
from softshadow.geometry.unit_frame import centre_and_size
from softshadow.io.shards import CLOUD_POINTS
from softshadow.models.sdf import SDFAutoencoder
from softshadow.models.settings import SDFSettings
from softshadow.rig import Rig
from softshadow.training.batches import Batch
from softshadow.training.module import Losses, Optimiser, TrainingModule, random_points


class SDFModule(TrainingModule[SDFAutoencoder]):
    """Diffusion-SDF's first stage: the L1 error of signed distances, and a weak pull of the latent to its prior."""

    settings: SDFSettings
    kind = "sdf"
    arrays = ("points", "sdf")
    # The last two are the distance's error on the cleaner and on the noisier half of the clouds.
    loss_parts = ("loss_distance", "loss_divergence", "loss_noise_1", "loss_noise_2")

    def __init__(
        self,
        network: SDFSettings = SDFSettings(),
        optimiser: Optimiser = Optimiser(),
        queries: int = 16_000,
        jitter: float = 0.02,
        divergence_weight: float = 1e-5,
        validation_resolution: int = 64,
        compile: bool = False,
    ) -> None:
        """
        Args:
            queries: The most signed distances to fit for each cloud.
            jitter: The largest standard deviation of the noise on a cloud, in the unit frame. SSD's clouds are rough.
            divergence_weight: The weight of the latent's KL divergence.
            validation_resolution: The side of the grid for each validation mesh.
            compile: Train through torch.compile.
        """
        super().__init__(optimiser, compile)
        if min(queries, validation_resolution) < 2:
            raise InputError("model.queries and model.validation_resolution must be 2 or more")
        self.settings, self.queries, self.jitter = network, queries, jitter
        self.divergence_weight, self.validation_resolution = divergence_weight, validation_resolution

    def create_network(self, rig: Rig) -> SDFAutoencoder:
        return SDFAutoencoder(self.settings)

    def degrade(self, batch: Batch) -> Batch:
        """Add `clouds`, and move `sdf` with them into their own unit frames, as SSD's clouds come."""
        clouds = random_points(batch["points"], self.settings.points)
        # Squared, so that fine clouds stay common.
        roughness = torch.rand(len(clouds), device=self.device).square()
        spread = self.jitter * roughness[:, None, None] * centre_and_size(clouds)[1]
        clouds = clouds + spread * torch.randn_like(clouds)
        centre, size = centre_and_size(clouds)
        sdf = (random_points(batch["sdf"], self.queries) - functional.pad(centre, (0, 1))) / size
        return {**batch, "clouds": (clouds - centre) / size, "sdf": sdf, "roughness": roughness}

    def losses(self, network: SDFAutoencoder, batch: Batch) -> Losses:
        distances, divergence = network(batch["clouds"], batch["sdf"][..., :3])
        errors = (distances - batch["sdf"][..., 3]).abs().mean(1)
        return errors + self.divergence_weight * divergence, {
            "loss_distance": (errors, None),
            "loss_divergence": (divergence, None),
            "loss_noise_1": (errors, batch["roughness"] < 0.25),
            "loss_noise_2": (errors, batch["roughness"] >= 0.25),
        }

    def reconstruct(self, batch: Batch) -> Tensor:
        # A field with no surface is scored as one point, so that it counts against the mean and is not left out.
        clouds = torch.zeros(len(batch["clouds"]), CLOUD_POINTS, 3, device=self.device)
        for index, cloud in enumerate(batch["clouds"]):
            if mesh := self.average.mesh(cloud, self.validation_resolution):
                clouds[index] = clouds.new_tensor(mesh.surface_points(CLOUD_POINTS))
        return clouds
