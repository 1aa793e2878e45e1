"""The options that decide what a run's samples are."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, field_validator

from softshadow.checked import CheckedOptions
from softshadow.geometry.posing import Placing, Posing

Engine = Literal["fast", "blender"]
EmitterKind = Literal["view", "sketch", "sign", "photograph", "collage", "clipart"]
MAX_CYCLES_PATHS = 2**20


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    return min(ends), max(ends)


Metres = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0)]


class Recipe(CheckedOptions):
    """With the rig and the input files, a recipe fixes every byte of the shards. docs/data.md explains each field."""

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
    drawn_rigs: float = Field(default=0.0, ge=0, le=1)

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

    @property
    def posing(self) -> Posing:
        return Posing(self.size, self.yaw, self.placing)
