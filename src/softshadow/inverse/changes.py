"""The ways in which refinement may change the network's guess.

The cloud becomes a few sheets of fog (see `physics.fog`). The unknowns are a change of its pose, and smooth random
fields on the fog and on the emitter. Each is scaled so that its prior is a unit Gaussian, which ties the result to the
guess wherever the photo has nothing to say. The constants were chosen on validation scenes.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

from softshadow.inverse.measurement import resized
from softshadow.inverse.spectrum import cosines, frequencies
from softshadow.rig import Rig

SHEETS, CELLS = 4, 20
_MARGIN = 1.3  # the fog's width, over the cloud's
_THICKEST, _CONTRAST, _HAZE = 6.0, 1.5, 0.02
# Standard deviations: of the logarithms of the depth's extent, the fog's density and each colour's gain; of the fog's
# fields, for all sheets and for each; and of the fields on the emitter's square root, for all colours and for each.
_SCALES, _FOG, _LIGHT = (0.15, 0.3, 0.1, 0.1, 0.1), (1.5, 0.9), (0.3, 0.15)
_TRUST = 1.2  # the power to which a point's weight follows the fog


@dataclass(frozen=True)
class Belief:
    """A scene: a cloud (points, 3) in the rig's frame, and an emitter (rows, columns, 3).

    `errors` are the standard deviations of the pose's four numbers (see `models.heads.PoseHead`). The cloud is
    `further` times as far from the emitter as the one with which the emitter was guessed.
    """

    points: Tensor
    emitter: Tensor
    errors: Tensor
    further: float = 1.0


class Scene(NamedTuple):
    """The arguments of `Fog.forward`."""

    thickness: Tensor
    depths: Tensor
    middle: Tensor
    width: Tensor
    emitter: Tensor

    @property
    def blocked(self) -> Tensor:
        """The share of the light from the emitter's centre that each (x, z) cell stops."""
        return 1 - (-self.thickness.sum(0)).exp()


class Changes:
    """Turns `count` numbers into a scene. Zeros give the guess, with the fog's `density` and the colours' `gains`."""

    def __init__(self, rig: Rig, guess: Belief) -> None:
        self._distance, self._depths = rig.distance, guess.points[:, 1].clamp(0.02 * rig.distance, 0.9 * rig.distance)
        like = self._depths
        self._apex = like.new_tensor(rig.emitter.centre[::2])
        slopes = (guess.points[:, ::2] - self._apex) / self._depths[:, None]
        low, high = slopes.quantile(like.new_tensor([0.003, 0.997]), dim=0)
        self._middle, self._width = (low + high) / 2, _MARGIN * (high - low).max().clamp_min(1e-3)
        near, far = self._depths.quantile(like.new_tensor([0.06, 0.94]))
        self._depth, self._extent = (near + far) / 2, (far - near).clamp_min(1e-3)
        self._first_depth = (self._depth / guess.further).clamp(max=0.9 * rig.distance)
        self._across, self._along = (slopes - self._middle) / self._width, (self._depths - self._depth) / self._extent
        sheet = (self._along[:, None] + 0.5).clamp(0, 1) * (SHEETS - 1)
        self._cells = torch.cat([sheet, (self._across + 0.5) * CELLS - 0.5], 1)
        self._fog = _log_fog(self._cells)

        emitter = resized(guess.emitter, rig.emitter.pixels).permute(2, 0, 1)
        self._root = (emitter / emitter.mean((1, 2), keepdim=True).clamp_min(1e-12) + 1e-3).sqrt()
        sources = torch.meshgrid([like.new_tensor(each) for each in rig.source_points()], indexing="xy")
        self._sources = torch.stack(sources, -1) - self._apex
        self._frame = like.new_tensor([rig.emitter.x, rig.emitter.z]).diff()[:, 0]

        self._deviations = torch.cat([guess.errors, like.new_tensor(_SCALES)])
        self._fog_field, self._light_field = (
            _Field((CELLS, CELLS), 5, 1.5, like),
            _Field(rig.emitter.pixels, 3, 1.3, like),
        )
        self._shapes = self._deviations.shape, (1 + SHEETS, CELLS, CELLS), (1 + 3, *rig.emitter.pixels)
        self.count = sum(map(math.prod, self._shapes))
        self.density, self.gains = 1.0, like.new_ones(3)

    def split(self, numbers: Tensor) -> list[Tensor]:
        """Those of the pose and the scales; the fog's cosine terms; and the emitter's."""
        parts = numbers.split([math.prod(shape) for shape in self._shapes])
        return [part.view(shape) for part, shape in zip(parts, self._shapes, strict=True)]

    def __call__(self, numbers: Tensor) -> Scene:
        pose, fog, light = self.split(numbers)
        shift, scales = (pose * self._deviations).split([2, len(pose) - 2])
        further, larger, deeper, denser = scales[:4].exp()
        shared, own = self._fog_field(fog).split([1, SHEETS])
        level = (denser * self.density / _THICKEST).log()
        thickness = _THICKEST * (self._fog + (level + _FOG[0] * shared) + _FOG[1] * own).sigmoid()
        sheets = torch.linspace(-0.5, 0.5, SHEETS, device=numbers.device) * (self._extent * larger * deeper)
        depths = (further * (self._depth + sheets)).clamp(0.01 * self._distance, 0.95 * self._distance)

        # The picture moves with the pose so that the shadow stays as it was: the photo leaves that way open.
        before, now = (1 / depth - 1 / self._distance for depth in (self._first_depth, depths.mean()))
        looked = (self._sources * now - shift) * (-2 / before / self._frame)
        root = functional.grid_sample(self._root[None], looked[None], padding_mode="border", align_corners=False)[0]
        shared, own = self._light_field(light).split([1, 3])
        emitter = (root + _LIGHT[0] * shared + _LIGHT[1] * own).square().permute(1, 2, 0)
        return Scene(
            thickness, depths, self._middle + shift, self._width * larger, emitter * (self.gains * scales[4:].exp())
        )

    def cloud(self, scene: Scene) -> tuple[Tensor, Tensor]:
        """The guess's points as they stand in `scene`, and their weights: low where the fog has cleared."""
        depths = scene.depths.mean() + self._along * (scene.depths[-1] - scene.depths[0])
        x, z = (self._apex + (scene.middle + self._across * scene.width) * depths[:, None]).T
        first = self(depths.new_zeros(self.count))
        shares = [each.thickness / each.thickness.sum(0).clamp_min(1e-12) + 1e-3 for each in (scene, first)]
        change = ((scene.blocked + 0.05) / (first.blocked + 0.05) * shares[0] / shares[1]).cpu().numpy()
        weights = ndimage.map_coordinates(change, self._cells.T.cpu().numpy(), order=1, mode="nearest")
        return torch.stack([x, depths, z], 1), depths.new_tensor(weights) ** _TRUST


class _Field:
    """Gaussian random fields of unit variance, (..., rows, columns). Their spectrum has a `slope` past a `knee`."""

    def __init__(self, shape: tuple[int, int], knee: float, slope: float, like: Tensor) -> None:
        strengths = (1 + (frequencies(shape) / knee) ** 2) ** (-slope / 2)
        self._strengths = (strengths / strengths.square().mean().sqrt()).to(like)
        self._down, self._across = (cosines(count).to(like) for count in shape)

    def __call__(self, white: Tensor) -> Tensor:
        return self._down.T @ (white * self._strengths) @ self._across


def _log_fog(cells: Tensor) -> Tensor:
    """The logarithm of a fog (sheets, x, z) that is about opaque where points, given in cells, are typically dense."""
    sheet, across, up = (
        (1 - (place[:, None] - torch.arange(count, device=cells.device)).abs()).relu()
        for place, count in zip(cells.T, (SHEETS, CELLS, CELLS), strict=True)
    )
    density = ((sheet[:, :, None] * across[:, None]).flatten(1).T @ up).view(SHEETS, CELLS, CELLS)
    density = density * density.sum() / density.sum(0).square().sum()
    # Where there are no points, the fog takes its depth from those nearby.
    share = density + 0.1 * density.new_tensor(ndimage.gaussian_filter(density.cpu().numpy(), (0, 2, 2))) + 1e-4
    return _CONTRAST * (density.sum(0) + _HAZE).log() + (share / share.sum(0)).log()
