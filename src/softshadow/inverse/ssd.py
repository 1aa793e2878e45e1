"""The paper's stage 1: a shape for the occluder, drawn by the trained networks."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from softshadow.inverse.coarse import resized
from softshadow.inverse.doubts import Doubt
from softshadow.inverse.meshing import mesh_cloud
from softshadow.inverse.options import Options
from softshadow.io.meshes import Mesh
from softshadow.rig import Rig

if TYPE_CHECKING:
    from softshadow.models.sdf import SDFAutoencoder
    from softshadow.models.ssd import SoftShadowDiffusion

_FEW_STEPS = 1000
# Fields in which a photo's rig may differ from the network's. The two falloffs differ only by a smooth few percent.
_FREE_FIELDS = ("occluder_region", "emitter.pixels", "emitter.falloff", "wall.pixels")


@dataclass(frozen=True)
class Shape:
    """A cloud (points, 3) and its surface, both in the unit frame."""

    points: np.ndarray
    mesh: Mesh
    notes: list[str]


@dataclass(frozen=True)
class Networks:
    diffusion: "SoftShadowDiffusion"
    mesher: "SDFAutoencoder | None"

    @property
    def rig(self) -> Rig:
        return self.diffusion.rig

    def differences(self, rig: Rig) -> list[str]:
        """Why these networks cannot be used with `rig`, field by field."""
        return [text for text in self.rig.differences(rig) if not text.startswith(_FREE_FIELDS)]

    def doubts(self) -> list[Doubt]:
        steps = self.diffusion.trained_steps
        message = f"The checkpoint was trained for only {steps} steps, so its shape is little more than a guess."
        return [Doubt("untrained", message)] if steps < _FEW_STEPS else []

    def draw_shape(self, photo: Tensor, options: Options) -> Shape:
        generator = torch.Generator(photo.device).manual_seed(options.seed)
        seen = resized(photo, self.rig.wall.pixels)[None]
        cloud = self.diffusion.to(photo.device).sample(seen, options.points, options.steps, options.sampler, generator)[
            0
        ]
        mesh = None if self.mesher is None else self.mesher.to(photo.device).mesh(cloud)
        points = cloud.double().cpu().numpy()
        # A barely trained field may give a speck, or fill its whole cube.
        if mesh is not None and np.abs(mesh.bounds - [points.min(axis=0), points.max(axis=0)]).max() < 0.25:
            return Shape(points, mesh, [])
        reason = "The SDF weights gave no surface that follows the cloud" if self.mesher else "There are no SDF weights"
        note = f"{reason}, so the cloud was meshed by a classical method, a level set of its density."
        return Shape(points, mesh_cloud(points), [note])


def load_networks(checkpoint: str | Path, sdf_checkpoint: str | Path | None) -> Networks:
    from softshadow.models.loading import load_sdf, load_ssd  # timm takes seconds to import, and only SSD needs it

    return Networks(load_ssd(checkpoint), None if sdf_checkpoint is None else load_sdf(sdf_checkpoint))
