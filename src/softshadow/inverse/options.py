"""The choices of a reconstruction, checked once."""

from typing import Annotated, Literal

import torch
from pydantic import Field, field_validator

from softshadow.checked import CheckedOptions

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
    points: Annotated[int, Field(ge=64, le=MAX_POINTS)] = 4096
    steps: Annotated[int, Field(ge=1)] | None = None
    sampler: Literal["ddim", "ancestral"] = "ddim"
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
