import pytest
import torch

from softshadow.models.sdf import SDFAutoencoder
from softshadow.models.settings import SDFSettings, SSDSettings
from softshadow.models.ssd import SoftShadowDiffusion


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture
def make_ssd(small_rig):
    def make(rig=small_rig, **changes):
        stages = {"widths": [16, 32], "depths": [2, 1], "heads": [1, 2], "intervals": [3, 1], "stem_kernels": [4, 8]}
        sizes = {"photo_size": 32, "latent": 16, "base_channels": 16, "multipliers": [1, 2], "blocks": 1}
        return SoftShadowDiffusion(rig, SSDSettings(**sizes | {"backbone_options": stages} | changes))

    return make


@pytest.fixture
def sdf():
    widths = {"point_channels": 16, "plane_channels": 8, "latent_channels": 8, "decoder_channels": 32}
    depths = {"point_blocks": 2, "unet_channels": [8, 16], "bottleneck_channels": [16], "decoder_layers": 3}
    return SDFAutoencoder(SDFSettings(plane_size=8, **widths, **depths))
