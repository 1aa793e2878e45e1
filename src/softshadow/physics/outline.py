"""An occluder's outline: its hard shadow from the emitter's centre."""

import numpy as np

from softshadow.geometry.mesh import Mesh
from softshadow.physics.visibility import shadow_mask, unpack
from softshadow.rig import Rig

OUTLINE_SIDE = 128  # pixels, whatever the photo's


def cast_outline(rig: Rig, occluder: Mesh) -> np.ndarray:
    """Where the wall is in shadow, as (128, 128) booleans in a photo's orientation."""
    square, (x, _, z) = rig.replace(wall={"pixels": (OUTLINE_SIDE, OUTLINE_SIDE)}), rig.emitter.centre
    return unpack(shadow_mask(square, occluder, np.array([x]), np.array([z])), OUTLINE_SIDE)[..., 0, 0]
