"""The choices of a reconstruction, checked once."""

from typing import Annotated, Literal

import torch
from pydantic import Field, field_validator

from softshadow.checked import CheckedOptions
from softshadow.errors import InputError

MAX_POINTS = 100_000
_Side = Annotated[int, Field(ge=4, le=128)]
_Layers = Annotated[int, Field(ge=1, le=16)]


class Options(CheckedOptions):
    """The keyword options of `reconstruct` and `evaluate`. Each is also a flag of the command."""

    method: Literal["auto", "ssd", "voxel"] = "auto"
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    device: str = "auto"
    # The emitter.
    prior: Literal["tv", "tikhonov"] = "tv"
    weight: Annotated[float, Field(ge=1e-4, le=1e6)] | None = None
    # A known shape.
    locate: bool = False
    fit_size: bool = False
    # SSD.
    size: Annotated[float, Field(gt=0)] | None = None
    quick: bool = False
    draws: Annotated[int, Field(ge=1, le=64)] | None = None
    refine: Literal["joint", "none", "paper"] = "joint"
    mesher: Literal["density", "sdf", "poisson"] | None = None
    points: Annotated[int, Field(ge=64, le=MAX_POINTS)] = 2048
    steps: Annotated[int, Field(ge=1)] | None = None
    sampler: Literal["dpm", "ddim", "ancestral"] = "dpm"
    # The voxel method.
    algorithm: Literal["joint", "paper-1", "paper-2"] = "joint"
    grid: tuple[_Side, _Layers, _Side] | None = None

    @field_validator("device")
    @classmethod
    def _is_present(cls, name: str) -> str:
        try:
            return name if name == "auto" else str(torch.zeros(1, dtype=torch.float64, device=name).add(1).device)
        except (RuntimeError, AssertionError, TypeError, ImportError):
            raise ValueError("must be a device of this machine that has float64, such as cpu or cuda") from None

    @property
    def torch_device(self) -> torch.device:
        return torch.device(("cuda" if torch.cuda.is_available() else "cpu") if self.device == "auto" else self.device)


def choose_method(options: Options, occluder: bool, checkpoint: bool, sdf_checkpoint: bool) -> str:
    """ "known", "ssd", "voxel", or "auto" if the rig is to decide. An option that would be ignored is refused."""
    given = options.model_dump(exclude_defaults=True)
    voxel = options.method == "voxel" or any(name in given for name in ("algorithm", "grid"))
    needs_ssd = [name for name in ("size", "refine", "mesher", "draws") if name in given]
    for_ssd: list[str] = [*needs_ssd, *(name for name in ("quick", "points", "steps", "sampler") if name in given)]
    for_ssd += ["checkpoint"] * checkpoint + ["sdf-checkpoint"] * sdf_checkpoint
    for clash, message in (
        (options.locate and not occluder, "--locate needs the mesh to locate, as --occluder"),
        (options.fit_size and not options.locate, "--fit-size needs --locate"),
        (occluder and options.size, "--size is for SSD; a mesh has its own size, which --fit-size can change"),
        (
            occluder and (checkpoint or options.method != "auto"),
            "with --occluder there is no --method or --checkpoint to choose",
        ),
        (
            voxel and (occluder or options.method == "ssd"),
            "--grid and --algorithm are for the voxel method",
        ),
        (
            for_ssd and (voxel or occluder),
            f"--{', --'.join(for_ssd)}: for SSD, not for {'a known occluder' if occluder else 'the voxel method'}",
        ),
        (
            ("weight" in given or "prior" in given) and not (occluder or options.refine == "paper"),
            "--prior and --weight are for a known occluder, or for SSD with --refine paper",
        ),
        (sdf_checkpoint and options.mesher not in (None, "sdf"), "--sdf-checkpoint is for --mesher sdf"),
    ):
        if clash:
            raise InputError(message)
    if occluder or voxel:
        return "known" if occluder else "voxel"
    return "ssd" if needs_ssd else options.method
