"""A cloud as three planes of features (Peng et al. 2020), and reading those planes back."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from softshadow.models.settings import SDFSettings

# The planes cover a cube of this side in the unit frame, as the shards' signed distances do.
CUBE_SIDE = 1.2


def _project(points: Tensor) -> Tensor:
    """(batch, points, 3) onto the xy, xz and yz planes, as (batch · 3, points, 2) in −1..1."""
    pairs = torch.stack([points[..., :2], points[..., ::2], points[..., 1:]], 1)
    return pairs.flatten(0, 1) * (2 / CUBE_SIDE)


def read_planes(planes: Tensor, queries: Tensor) -> Tensor:
    """Sum what the three planes hold at each query.

    `planes` is (batch, 3, channels, size, size) and `queries` (batch, queries, 3); the result is
    (batch, queries, channels).
    """
    # At a place that is NaN, grid_sample's backward pass crashes the process, before the loss can be checked.
    places = _project(queries).nan_to_num()[:, None]
    features = functional.grid_sample(planes.flatten(0, 1), places, padding_mode="border", align_corners=False)
    return features[:, :, 0].unflatten(0, (-1, 3)).sum(1).mT


class PlaneUNet(nn.Module):
    """Spreads features from the cells that hold points to those that do not."""

    def __init__(self, channels: int, widths: list[int]) -> None:
        super().__init__()

        def convolutions(inputs: int, width: int) -> nn.Module:
            return nn.Sequential(
                nn.Conv2d(inputs, width, 3, padding=1),
                nn.ReLU(),
                nn.Conv2d(width, width, 3, padding=1),
                nn.ReLU(),
            )

        self.down = nn.ModuleList(map(convolutions, [channels, *widths], widths))
        upwards = list(zip(widths[:0:-1], widths[-2::-1], strict=False))
        self.double_size = nn.ModuleList(nn.ConvTranspose2d(*pair, 2, stride=2) for pair in upwards)
        self.up = nn.ModuleList(convolutions(2 * width, width) for _, width in upwards)
        self.output = nn.Conv2d(widths[0], channels, 1)
        for module in self.modules():
            if isinstance(module, nn.Conv2d):
                nn.init.kaiming_normal_(module.weight, nonlinearity="relu")

    def forward(self, planes: Tensor) -> Tensor:
        """(planes, channels, size, size) to the same."""
        skips: list[Tensor] = []
        for convolve in self.down:
            skips.append(convolve(functional.max_pool2d(skips[-1], 2) if skips else planes))
        planes = skips.pop()
        for double_size, convolve in zip(self.double_size, self.up, strict=True):
            planes = convolve(torch.cat([double_size(planes), skips.pop()], 1))
        return self.output(planes)


class PointBlock(nn.Module):
    """A residual block that halves each point's features."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.shortcut = nn.Linear(2 * width, width, bias=False)
        self.change = nn.Sequential(nn.ReLU(), nn.Linear(2 * width, width), nn.ReLU(), nn.Linear(width, width))

    def forward(self, features: Tensor) -> Tensor:
        return self.shortcut(features) + self.change(features)


class PlaneEncoder(nn.Module):
    """A PointNet that pools within the planes' cells, and then fills in the planes."""

    def __init__(self, settings: SDFSettings) -> None:
        super().__init__()
        width, self.size = settings.point_channels, settings.plane_size
        self.stem = nn.Sequential(nn.Linear(6, 2 * width), PointBlock(width))
        self.blocks = nn.ModuleList(PointBlock(width) for _ in range(settings.point_blocks - 1))
        self.output = nn.Linear(width, settings.plane_channels)
        self.unet = PlaneUNet(settings.plane_channels, settings.unet_channels)

    def forward(self, clouds: Tensor) -> Tensor:
        """Unit-frame (batch, points, 3) to (batch, 3, channels, size, size)."""
        place = ((_project(clouds) + 1) * (self.size / 2)).long().clamp(0, self.size - 1)
        cells = place[..., 1:] * self.size + place[..., :1]
        # A point's offset in its cell is what places a surface more finely than the cells.
        offsets = ((clouds / CUBE_SIDE + 0.5) * self.size).frac() * 2 - 1
        features = self.stem(torch.cat([clouds * (2 / CUBE_SIDE), offsets], -1))
        for block in self.blocks:
            pooled = self._pool(features, cells, "amax").take_along_dim(cells, 1)
            features = block(torch.cat([features, pooled.unflatten(0, (-1, 3)).sum(1)], -1))
        planes = self._pool(self.output(features), cells, "mean").unflatten(1, (self.size, -1))
        return self.unet(planes.permute(0, 3, 1, 2)).unflatten(0, (-1, 3))

    def _pool(self, features: Tensor, cells: Tensor, reduction: str) -> Tensor:
        """(batch, points, channels) to (batch · 3, size², channels); empty cells hold zero."""
        features = features.repeat_interleave(3, 0)
        planes = features.new_zeros(len(features), self.size**2, features.shape[-1])
        index = cells.expand_as(features)
        return planes.scatter_reduce(1, index, features, reduction, include_self=False)
