"""The options that decide what a run's samples are."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, field_validator

from softshadow.errors import InputError
from softshadow.factory.scenes import Placing, Posing

Engine = Literal["fast", "blender"]
EmitterKind = Literal["view", "sign", "photograph"]
MAX_CYCLES_PATHS = 2**20


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    return min(ends), max(ends)


Metres = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0)]


class Recipe(BaseModel):
    """With the rig and the input files, a recipe fixes every byte of the shards. docs/data.md explains each field."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    count: int = Field(ge=1, le=10**8)
    seed: int = Field(default=0, ge=0)
    split: tuple[Share, Share, Share] = (90.0, 5.0, 5.0)
    shard_size: int = Field(default=64, ge=1, le=10_000)

    procedural: int = Field(default=0, ge=0, le=10**6)
    categories: tuple[str, ...] = ()
    hold_out: tuple[str, ...] = ()
    max_faces: int = Field(default=500_000, ge=1)

    size: Annotated[tuple[Metres, Metres], AfterValidator(_rising)] = Posing.size
    yaw: Annotated[tuple[float, float], AfterValidator(_rising)] = Posing.yaw
    placing: Placing = Posing.placing

    emitters: tuple[EmitterKind, ...] = Field(default=("view", "sign", "photograph"), min_length=1)
    emitters_per_mask: int = Field(default=4, ge=1, le=64)
    view_engine: Literal["cycles", "eevee"] = "cycles"

    engine: Engine = "fast"
    samples: int = Field(default=3, ge=1, le=32)
    paths: int = Field(default=1024, ge=1, le=MAX_CYCLES_PATHS)

    @field_validator("split")
    @classmethod
    def _not_all_zero(cls, shares: tuple[float, float, float]) -> tuple[float, float, float]:
        if not any(shares):
            raise ValueError("at least one share must be above 0")
        return shares

    @classmethod
    def from_options(cls, **options: Any) -> Self:
        """Check the options; an error names the one at fault."""
        try:
            return cls(**options)
        except ValidationError as error:
            fault = error.errors()[0]
            cause = "no such option" if fault["type"] == "extra_forbidden" else fault["msg"]
            cause = cause.removeprefix("Value error, ").replace("Input should", "must")
            raise InputError(f"{fault['loc'][0]} = {fault['input']!r}: {cause}") from None

    @property
    def posing(self) -> Posing:
        return Posing(self.size, self.yaw, self.placing)
