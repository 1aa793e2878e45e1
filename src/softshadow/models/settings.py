"""The networks' sizes: what a config sets and a checkpoint keeps.

The defaults are the paper's. A new field needs a default that leaves old checkpoints as they were.
"""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, NonNegativeInt, PositiveInt, model_validator

NORM_GROUPS = 8


class _Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


def _check_multiple(name: str, value: int, factor: int) -> None:
    if value % factor:
        raise ValueError(f"{name} is {value}, but must be a multiple of {factor}")


class SSDSettings(_Settings):
    """The photo's encoder and the UNet.

    Args:
        photo_size: Photos are resampled to this many rows and columns.
        relative_input: Divide the photo by the unshadowed wall, and add its differences.
        three_scales: As `relative_input`, with second differences at twice `photo_size` and at a third of it too.
        both_falloffs: Tell the encoder when a photo has the falloff that the rig does not.
        rig_input: Tell the encoder how a photo's own rig differs from the network's, and which pixels it lacks.
        backbone: `hybrid`, or the name of any timm model.
        backbone_options: Arguments of that model.
        latent: The width of the photo's latent, and of the time's embedding.
        base_channels: The UNet's width at its first level.
        multipliers: Each level's width, in units of `base_channels`.
        blocks: Residual blocks in each level, each way.
        attention_depths: How many of the deepest levels attend, the bottleneck being the first.
        heads: Attention heads.
        timesteps: The diffusion's length, T.
        prediction: What the UNet's output stands for.
        cross_attention: Let the UNet's bottleneck and the heads attend to the encoder's feature map.
        pose_head: Guess the occluder's place and size, and their errors.
        emitter_head: Guess the emitter, with this many pixels a side; 0 for no guess.
        density_head: Guess how the surface is spread over this many cells a side, and have the UNet correct that.
    """

    photo_size: PositiveInt = 128
    relative_input: bool = False
    three_scales: bool = False
    both_falloffs: bool = False
    rig_input: bool = False
    backbone: str = "crossformer_ssd"
    backbone_options: dict[str, Any] = {}
    latent: PositiveInt = 512
    base_channels: PositiveInt = 128
    multipliers: list[PositiveInt] = [1, 2, 4, 8]
    blocks: PositiveInt = 2
    attention_depths: NonNegativeInt = 2
    heads: PositiveInt = 8
    timesteps: PositiveInt = 256
    prediction: Literal["noise", "velocity"] = "noise"
    cross_attention: bool = False
    pose_head: bool = False
    emitter_head: NonNegativeInt = 0
    density_head: NonNegativeInt = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.multipliers:
            raise ValueError("multipliers is empty")
        _check_multiple("base_channels", self.base_channels, NORM_GROUPS)
        _check_multiple("base_channels", self.base_channels, self.heads)
        _check_multiple("latent", self.latent, 2)
        _check_multiple("emitter_head", self.emitter_head, 4)
        _check_multiple("density_head", self.density_head, 4)
        return self


class SDFSettings(_Settings):
    """The SDF autoencoder. The defaults are Diffusion-SDF's.

    Args:
        points: The size of the clouds that it reads; larger ones are thinned to this.
        point_channels: The point encoder's width.
        point_blocks: Its residual blocks.
        plane_size: Cells along each side of the three feature planes.
        plane_channels: Features in each cell.
        unet_channels: The width of each level of the UNet that fills in the planes.
        bottleneck_channels: The variational bottleneck's width after each halving of the planes.
        latent_channels: The latent's channels, in each cell that the halvings leave.
        decoder_channels: The SDF decoder's width.
        decoder_layers: Its hidden layers.
    """

    points: PositiveInt = 1024
    point_channels: PositiveInt = 128
    point_blocks: PositiveInt = 5
    plane_size: PositiveInt = 64
    plane_channels: PositiveInt = 256
    unet_channels: list[PositiveInt] = [32, 64, 128, 256]
    bottleneck_channels: list[PositiveInt] = [768, 768, 768, 768, 768]
    latent_channels: PositiveInt = 192
    decoder_channels: PositiveInt = 512
    decoder_layers: PositiveInt = 8

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.unet_channels or not self.bottleneck_channels:
            raise ValueError("unet_channels and bottleneck_channels each need a width")
        halvings = max(len(self.unet_channels) - 1, len(self.bottleneck_channels))
        _check_multiple("plane_size", self.plane_size, 2**halvings)
        for width in self.bottleneck_channels:
            _check_multiple("a width in bottleneck_channels", width, NORM_GROUPS)
        return self


class LiftingSettings(_Settings):
    """The 3D UNet that lifts outlines to a shape.

    Args:
        cells: Along a side of its cube.
        channels: At a half of that, a quarter, and so on.
    """

    cells: PositiveInt = 32
    channels: list[PositiveInt] = [32, 64, 96]

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if not self.channels:
            raise ValueError("channels must not be empty")
        _check_multiple("cells", self.cells, 2 ** len(self.channels))
        for width in self.channels:
            _check_multiple("each of channels", width, NORM_GROUPS)
        return self
