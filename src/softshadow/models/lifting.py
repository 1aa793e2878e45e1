"""Lifting: from the outlines that a fit has found, and SSD's cloud, to the most likely shape.

A shape stands upright in the frame of its `Views`: it is centred, its longest side is about 1, and the light comes from
the side of −y. Nothing here depends on the rig.
"""

from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from softshadow.models.settings import NORM_GROUPS, LiftingSettings

CUBE = 1.3  # the side of the cube that is filled
OUTLINE_SIDE = 64  # pixels
SCREEN = 1.5  # the side of the outlines' plane, y = 0
VIEW_LIMITS = (0.1, -0.4, 0.06, 0.05), (0.7, 0.7, 0.45, 0.35)  # of the first four fields of `Views`, in training
CLOUD_POINTS = 2048  # of the guess
_FINE = 16  # channels at the cube's own cells
MIRRORED = [0, 2, 1, 3, 4]  # the sources, once left and right are swapped
_OFFSETS = (0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)  # of the sources along x and z, in baselines


class Views(NamedTuple):
    """Five point sources in a cross. Each field is (batch,)."""

    nearness: Tensor
    """One over the middle source's distance along y."""
    elevation: Tensor
    """The slope z/y of the ray from it to the shape's centre."""
    across: Tensor
    """The change of slope from that ray to those of the sources at its sides."""
    up: Tensor
    """The same for those above and below."""
    roughness: Tensor
    """How far the outlines may be wrong: from 0 for true ones, to 1 for those of a poor fit."""
    fitted: Tensor
    """1 for the outlines and the cloud of a real fit, and 0 for imitations of them."""

    @property
    def slopes(self) -> Tensor:
        """Those of the rays from the sources to the shape's centre, (batch, 5, x or z)."""
        slopes = self.across.new_tensor(_OFFSETS) * torch.stack([self.across, self.up], -1)[:, None]
        return slopes + functional.pad(self.elevation[:, None, None], (1, 0))

    def rays(self) -> tuple[Tensor, Tensor]:
        """The sources (batch, 5, 3), and the outlines' pixels (z, x, 3)."""
        x, z = self.slopes.unbind(-1)
        axis = ((torch.arange(OUTLINE_SIDE).to(x) + 0.5) / OUTLINE_SIDE - 0.5) * SCREEN
        pixels = torch.cartesian_prod(axis, axis.new_zeros(1), axis).flip(1).unflatten(0, (OUTLINE_SIDE, -1))
        return -torch.stack([x, torch.ones_like(x), z], -1) / self.nearness[:, None, None], pixels

    def along(self, points: Tensor) -> Tensor:
        """The direction of the middle source's ray through each of (batch, points, 3)."""
        elevation = self.elevation[:, None]
        rays = torch.stack([torch.zeros_like(elevation), torch.ones_like(elevation), elevation], -1)
        return rays + points * self.nearness[:, None, None]

    def at_no_depth(self, points: Tensor, middle: Tensor) -> Tensor:
        """Points moved along the middle source's rays, so that their `middle` (batch, 1, 3) has y = 0."""
        depth = middle[..., 1:2]
        return points - depth / (1 + depth * self.nearness[:, None, None]).clamp(min=0.3) * self.along(points)

    def project(self, points: Tensor) -> Tensor:
        """The shadows (batch, 5, points, 2) of (batch, points, 3) on the outlines' plane, as x and z in −1..1."""
        depths = points[:, None, :, 1:2]
        shrink = (1 + depths * self.nearness[:, None, None, None]).clamp(min=0.1)
        return (points[:, None, :, ::2] - self.slopes[:, :, None] * depths) / shrink * (2 / SCREEN)

    def outlines(self, points: Tensor, gap: int = 1) -> Tensor:
        """The shadows (batch, 5, z, x) of a dense cloud, with gaps of up to twice `gap` pixels closed."""
        side = OUTLINE_SIDE
        x, z = ((self.project(points) + 1) * side / 2).clamp(0, side - 1).long().unbind(-1)
        dots = points.new_zeros(*x.shape[:2], side**2).scatter_(2, z * side + x, 1.0).unflatten(2, (side, side))
        grown = functional.max_pool2d(functional.pad(dots, (gap,) * 4), 2 * gap + 1, 1, gap)
        return -functional.max_pool2d(-grown, 2 * gap + 1, 1)


class _Block(nn.Sequential):
    def __init__(self, channels: int) -> None:
        super().__init__(nn.GroupNorm(NORM_GROUPS, channels), nn.SiLU(), nn.Conv3d(channels, channels, 3, padding=1))

    def forward(self, features: Tensor) -> Tensor:
        return features + super().forward(features)


class Lifting(nn.Module):
    """A 3D UNet over the outlines' cones, whose intersection is the visual hull, and the cloud's density."""

    trained_steps = 0

    def __init__(self, settings: LiftingSettings) -> None:
        super().__init__()
        self.settings, widths = settings, settings.channels
        pairs = list(pairwise(widths))
        self.stem = nn.Conv3d(len(_OFFSETS) + 2, widths[0], 4, stride=2, padding=1)
        self.conditions = nn.Linear(len(Views._fields) + 3, widths[0])
        self.encoders = nn.ModuleList(_blocks(width, 1 + level) for level, width in enumerate(widths))
        self.downs = nn.ModuleList(nn.Conv3d(fine, coarse, 2, stride=2) for fine, coarse in pairs)
        self.ups = nn.ModuleList(nn.ConvTranspose3d(coarse, fine, 2, stride=2) for fine, coarse in pairs)
        self.decoders = nn.ModuleList(_blocks(width, 2) for width in widths[:-1])
        self.head = nn.Sequential(
            nn.GroupNorm(NORM_GROUPS, widths[0]), nn.SiLU(), nn.ConvTranspose3d(widths[0], 8, 2, 2)
        )
        self.fine = nn.Sequential(nn.Linear(8 + len(_OFFSETS) + 2, _FINE), nn.SiLU(), nn.Linear(_FINE, 2))

    def forward(self, outlines: Tensor, views: Views, cloud: Tensor) -> Tensor:
        """Logits (batch, 2, z, y, x) on the cube's cells: of being inside, and of the surface's density."""
        side = self.settings.cells
        places = views.project(cell_places(side).to(outlines).expand(len(outlines), -1, -1))
        smooth = functional.avg_pool2d(outlines, 2).flatten(0, 1)[:, None]
        cones = functional.grid_sample(smooth, places.flatten(0, 1)[:, None], align_corners=False)
        cones = cones.view(len(outlines), -1, side, side, side)
        inputs = torch.cat([cones, cones.amin(1, keepdim=True), _density(_aligned(cloud, outlines, views), side)], 1)
        features = self.stem(inputs := inputs.contiguous(memory_format=torch.channels_last_3d))
        facts = torch.cat(
            [
                3 * torch.stack(views, -1)[:, None].expand(-1, (side // 2) ** 3, -1),
                cell_places(side // 2).to(outlines).expand(len(outlines), -1, -1),
            ],
            -1,
        )
        features, skips = features + self.conditions(facts).mT.view(features.shape), []
        for encoder, down in zip(self.encoders, self.downs, strict=False):
            skips.append(encoder(features))
            features = down(skips[-1])
        features = self.encoders[-1](features)
        for level in reversed(range(len(skips))):
            features = self.decoders[level](self.ups[level](features) + skips[level])
        features = self.head(features)
        fine = self.fine(torch.cat([features, inputs], 1).movedim(1, -1)).movedim(-1, 1)
        return 3 * (features[:, :2] + fine + cones[:, :1] - 1)

    def both_ways(self, outlines: Tensor, views: Views, cloud: Tensor) -> Tensor:
        """The mean of the answers to a scene and to its mirror image."""
        mirrored = self(outlines[:, MIRRORED].flip(-1), views, cloud * cloud.new_tensor([-1, 1, 1]))
        return (self(outlines, views, cloud) + mirrored.flip(-1)) / 2


def onto_outline(shadows: Tensor, outlines: Tensor) -> Tensor:
    """The moves (batch, 1, 3) that best lay shadows (batch, z, x) on outlines; of equally good ones, the shortest."""
    overlaps = torch.fft.irfft2(torch.fft.rfft2(outlines.float()) * torch.fft.rfft2(shadows.float()).conj()).flatten(1)
    axis = torch.fft.fftfreq(OUTLINE_SIDE).to(overlaps) * SCREEN
    moves = torch.cartesian_prod(axis, axis.new_zeros(1), axis).flip(1)
    scores = 100 * overlaps / overlaps.amax(1, keepdim=True).clamp(min=1e-6) - 60 * moves.square().sum(1)
    return (scores.softmax(1) @ moves)[:, None]


def _aligned(cloud: Tensor, outlines: Tensor, views: Views) -> Tensor:
    """A cloud in the middle of the cube's depth, and on the middle outline. The fit has moved since it was drawn."""
    cloud = views.at_no_depth(cloud, cloud.mean(1, keepdim=True))
    shadows = functional.avg_pool2d(views.outlines(cloud, gap=0)[:, 0], 5, 1, 2)
    return cloud + onto_outline(shadows, outlines[:, 0])


def _density(cloud: Tensor, side: int) -> Tensor:
    """The root of the density of (batch, points, 3), (batch, 1, z, y, x). It is about 1 on a surface."""
    x, y, z = ((cloud / CUBE + 0.5) * side + 1).clamp(0, side + 1).long().unbind(-1)
    cells = (z * (side + 2) + y) * (side + 2) + x
    counts = cloud.new_zeros(len(cloud), (side + 2) ** 3).scatter_add_(1, cells, torch.ones_like(cloud[..., 0]))
    counts = counts.view(-1, 1, *[side + 2] * 3)
    for axis in 2, 3, 4:
        counts = counts.narrow(axis, 0, side) + 2 * counts.narrow(axis, 1, side) + counts.narrow(axis, 2, side)
    return (counts * side**2 / 20 / cloud.shape[1]).sqrt()


def cell_places(side: int) -> Tensor:
    """The x, y and z of the cube's cells, (side³, 3), with x running fastest."""
    axis = ((torch.arange(side) + 0.5) / side - 0.5) * CUBE
    return torch.cartesian_prod(axis, axis, axis).flip(1)


def read_cube(cubes: Tensor, points: Tensor) -> Tensor:
    """Interpolate (batch, z, y, x) values at (batch, points, 3) places. The faces' values go on outward."""
    places = points[:, None, None] * (2 / CUBE)
    return functional.grid_sample(cubes[:, None], places, padding_mode="border", align_corners=False).flatten(1)


def draw_surface(logits: Tensor, count: int, generator: torch.Generator | None = None) -> Tensor:
    """Points (batch, count, 3) from the surface's density, sharpened toward its ridges."""
    side = logits.shape[-1]
    cells = torch.multinomial((1.5 * logits[:, 1]).flatten(1).softmax(1), count, True, generator=generator)
    jitter = torch.rand(*cells.shape, 3, generator=generator, device=cells.device) - 0.5
    return cell_places(side).to(logits)[cells] + jitter * CUBE / side


def _blocks(channels: int, count: int) -> nn.Sequential:
    return nn.Sequential(*(_Block(channels) for _ in range(count)))
