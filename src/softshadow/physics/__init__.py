"""How light gets from the emitter, past the occluder, to the photo.

The names in `__all__` are public. They load on first use, since the modules that need no torch must not wait for it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from softshadow.geometry.rays import RayGrid as RayGrid
    from softshadow.physics.operator import Physics as Physics
    from softshadow.physics.solid import Solid as Solid
    from softshadow.physics.voxels import Voxels as Voxels

_HOMES = {
    "Physics": "physics.operator",
    "RayGrid": "geometry.rays",
    "Solid": "physics.solid",
    "Voxels": "physics.voxels",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"softshadow.{_HOMES[name]}"), name)
