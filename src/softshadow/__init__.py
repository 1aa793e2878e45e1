"""Recover a hidden object in 3D, and the picture that lit it, from one photo of a soft shadow.

The names in `__all__` are the public API. They load on first use, so importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from softshadow.runtime.threads import limit_spinning

if TYPE_CHECKING:  # so that type checkers and editors see what loads lazily
    from softshadow.errors import InputError as InputError
    from softshadow.evaluation.benchmark.build import make_benchmark as make_benchmark
    from softshadow.evaluation.run import evaluate as evaluate
    from softshadow.evaluation.run import export_cases as export_cases
    from softshadow.factory.run import make_shards as make_shards
    from softshadow.geometry.mesh import Mesh as Mesh
    from softshadow.inverse.calibration import calibrate as calibrate
    from softshadow.inverse.estimate import Estimate as Estimate
    from softshadow.inverse.measurement import Measurement as Measurement
    from softshadow.inverse.methods import register_method as register_method
    from softshadow.inverse.methods.base import Method as Method
    from softshadow.inverse.pipeline import reconstruct as reconstruct
    from softshadow.inverse.result import Reconstruction as Reconstruction
    from softshadow.inverse.video import Film as Film
    from softshadow.inverse.video import reconstruct_video as reconstruct_video
    from softshadow.io.rigs import save_rig as save_rig
    from softshadow.patterns import make_patterns as make_patterns
    from softshadow.patterns import save_patterns as save_patterns
    from softshadow.report.contact_sheet import inspect_shards as inspect_shards
    from softshadow.report.evaluation import save_evaluation as save_evaluation
    from softshadow.report.experiments import run_experiments as run_experiments
    from softshadow.report.film import save_film as save_film
    from softshadow.report.plan import plan_rig as plan_rig
    from softshadow.report.reconstruction import save_reconstruction as save_reconstruction
    from softshadow.rig import Rig as Rig
    from softshadow.rig import load_rig as load_rig
    from softshadow.simulation import pose_mesh as pose_mesh
    from softshadow.simulation import simulate as simulate
    from softshadow.training.adapt import adapt as adapt

_HOMES = {
    "Film": "inverse.video",
    "Estimate": "inverse.estimate",
    "InputError": "errors",
    "Measurement": "inverse.measurement",
    "Mesh": "geometry.mesh",
    "Method": "inverse.methods.base",
    "Reconstruction": "inverse.result",
    "Rig": "rig",
    "adapt": "training.adapt",
    "calibrate": "inverse.calibration",
    "evaluate": "evaluation.run",
    "export_cases": "evaluation.run",
    "inspect_shards": "report.contact_sheet",
    "load_rig": "rig",
    "make_patterns": "patterns",
    "make_benchmark": "evaluation.benchmark.build",
    "make_shards": "factory.run",
    "plan_rig": "report.plan",
    "pose_mesh": "simulation",
    "reconstruct": "inverse.pipeline",
    "reconstruct_video": "inverse.video",
    "register_method": "inverse.methods",
    "run_experiments": "report.experiments",
    "save_evaluation": "report.evaluation",
    "save_film": "report.film",
    "save_patterns": "patterns",
    "save_reconstruction": "report.reconstruction",
    "save_rig": "io.rigs",
    "simulate": "simulation",
}
__all__ = list(_HOMES)


limit_spinning()


def __dir__() -> list[str]:
    return [*__all__, *(name for name in globals() if name.startswith("__"))]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
