"""The choices of a reconstruction, checked once."""

from typing import Annotated, Any, Literal, Self

import torch
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from softshadow.errors import InputError

MAX_POINTS = 100_000
_Side = Annotated[int, Field(ge=4, le=128)]
_Layers = Annotated[int, Field(ge=1, le=16)]


class Options(BaseModel):
    """The keyword options of `reconstruct` and `evaluate`. Each is also a flag of the command."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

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

    @classmethod
    def checked(cls, **options: Any) -> Self:
        try:
            return cls(**options)
        except ValidationError as error:
            fault = error.errors()[0]
            cause = "no such option" if fault["type"] == "extra_forbidden" else fault["msg"]
            cause = cause.removeprefix("Value error, ").replace("Input should", "must")
            raise InputError(f"{fault['loc'][0]} = {fault['input']!r}: {cause}") from None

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
