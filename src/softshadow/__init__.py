"""Recover a hidden object in 3D, and the picture that lit it, from one photo of a soft shadow.

The names in `__all__` are the public API. They load on first use, so importing the package costs nothing.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "InputError": "errors",
    "Mesh": "io.meshes",
    "Reconstruction": "inverse.result",
    "Rig": "rig",
    "adapt": "training.adapt",
    "calibrate": "inverse.calibration",
    "evaluate": "evaluation.run",
    "inspect_shards": "report.contact_sheet",
    "load_rig": "rig",
    "make_shards": "factory.run",
    "plan_rig": "report.plan",
    "reconstruct": "inverse.pipeline",
    "run_experiments": "report.experiments",
    "save_evaluation": "report.evaluation",
    "save_reconstruction": "report.reconstruction",
    "save_rig": "io.rigs",
    "simulate": "simulation",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
