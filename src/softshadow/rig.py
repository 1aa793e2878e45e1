"""The geometry of emitter, occluder region and wall, checked once.

Lengths are in metres. The emitter is the plane y = 0, the wall is y = `distance`, z is up, and x grows to the right
for a camera that faces the wall.
"""

import json
import re
from collections.abc import Iterator
from difflib import get_close_matches
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import yaml
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from softshadow.errors import InputError

VERSION = 1
MAX_FILE_BYTES = 65_536
MAX_LENGTH = 50.0
MAX_EMITTER_SIDE = 256
MAX_WALL_SIDE = 2048
_MOST_DISTANCES = 20  # a plane that is this many times wider than the distance was measured in another unit
_PASTED = str.maketrans({"\N{NO-BREAK SPACE}": " ", "\N{MINUS SIGN}": "-"})


def _plain_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {value}")
    if isinstance(value, str) and "," in value:
        raise ValueError(f"{value!r} has a decimal comma: write a point")
    if isinstance(value, str) and re.fullmatch(r"[-+.\d]+ ?([mc]?m|in|%)", value):
        raise ValueError(f"{value!r} has a unit: write a plain number, and lengths in metres")
    return value


def _any_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _in_metres(length: float) -> float:
    if abs(length) > MAX_LENGTH:
        raise ValueError(f"{length:g} is over {MAX_LENGTH:g} m: lengths are in metres, not millimetres")
    return length


def _two_values(values: Any) -> Any:
    if not isinstance(values, list | tuple) or len(values) < 2:
        raise ValueError("must be two numbers in brackets")
    if len(values) > 2:
        raise ValueError(f"must be two numbers, not {len(values)} (a decimal comma splits a number: write a point)")
    return values


def _low_to_high(edges: tuple[float, float]) -> tuple[float, float]:
    if edges[0] == edges[1]:
        raise ValueError("the two edges must differ")
    return min(edges), max(edges)


Number = Annotated[float, BeforeValidator(_plain_number)]
Length = Annotated[Number, AfterValidator(_in_metres)]
Edges = Annotated[tuple[Length, Length], BeforeValidator(_two_values), AfterValidator(_low_to_high)]
Exponent = Annotated[Number, Field(ge=0, le=200)]
EmitterSide = Annotated[int, BeforeValidator(_plain_number), Field(ge=1, le=MAX_EMITTER_SIDE)]
WallSide = Annotated[int, BeforeValidator(_plain_number), Field(ge=1, le=MAX_WALL_SIDE)]
Triple = tuple[Number, Number, Number]


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class ViewExponents(_Section):
    """A monitor dims as the cosine of the viewing angle, to these powers."""

    horizontal: Exponent = 0.0
    vertical: Exponent = 0.0


class Emitter(_Section):
    x: Edges
    z: Edges
    pixels: Annotated[tuple[EmitterSide, EmitterSide], BeforeValidator(_two_values)]
    falloff: Annotated[Literal["lambertian", "quartic"], BeforeValidator(_any_case)] = "lambertian"
    view_exponents: ViewExponents = ViewExponents()

    @property
    def pixel_area(self) -> float:
        return (self.x[1] - self.x[0]) * (self.z[1] - self.z[0]) / (self.pixels[0] * self.pixels[1])

    @property
    def centre(self) -> np.ndarray:
        return np.array([sum(self.x) / 2, 0.0, sum(self.z) / 2])


class Wall(_Section):
    """The part of the wall that the photo covers, and the camera that takes it.

    Row i of `colour_mix` says how much of the emitter's red, green and blue the photo's channel i records.
    """

    x: Edges
    z: Edges
    pixels: Annotated[tuple[WallSide, WallSide], BeforeValidator(_two_values)]
    vignetting: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    colour_mix: tuple[Triple, Triple, Triple] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))

    @model_validator(mode="after")
    def _colours_can_be_told_apart(self) -> Self:
        if np.linalg.matrix_rank(self.colour_mix) < 3:
            raise ValueError("colour_mix must be an invertible matrix")
        return self


class Region(_Section):
    """A box that holds the whole occluder."""

    x: Edges
    y: Edges
    z: Edges

    @property
    def low(self) -> np.ndarray:
        return np.array([self.x[0], self.y[0], self.z[0]])

    @property
    def high(self) -> np.ndarray:
        return np.array([self.x[1], self.y[1], self.z[1]])

    @property
    def centre(self) -> np.ndarray:
        return (self.low + self.high) / 2


class Rig(_Section):
    """A rig file's content. It is immutable and hashable; `replace` makes a changed copy."""

    version: int = VERSION
    distance: Annotated[Length, Field(gt=0)]
    emitter: Emitter
    wall: Wall
    occluder_region: Region

    @model_validator(mode="after")
    def _region_lies_between_the_planes(self) -> Self:
        near, far = self.occluder_region.y
        if near <= 0 or far >= self.distance:
            raise ValueError(f"occluder_region.y: must lie between the emitter (0) and the wall ({self.distance:g})")
        return self

    @model_validator(mode="after")
    def _lengths_share_a_unit(self) -> Self:
        for name in "emitter", "occluder_region":  # a wall may be nearly endless, as when checking a law of light
            for axis in "xz":
                low, high = getattr(getattr(self, name), axis)
                if high - low > _MOST_DISTANCES * self.distance:
                    raise ValueError(
                        f"{name}.{axis}: spans {high - low:g} m at a distance of {self.distance:g} m: lengths are in "
                        "metres, not centimetres or millimetres"
                    )
        return self

    @classmethod
    def from_dict(cls, content: Any, source: str | Path = "rig") -> Self:
        """Check `content`; an error names `source` and the field."""
        if not isinstance(content, dict):
            raise InputError(f"{source}: a rig must have the keys distance, emitter, wall and occluder_region")
        if content.get("version", VERSION) not in (VERSION, str(VERSION)):
            raise InputError(f"{source}: version: this softshadow reads rigs of version {VERSION} only")
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            # A misspelt key also counts as a missing one, so the unknown keys come first.
            faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
            raise InputError(f"{source}: " + "; ".join(dict.fromkeys(map(_explain, faults[:3])))) from None

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    def replace(self, **changes: Any) -> Self:
        """A checked copy, in which a dict changes only the keys it has: `rig.replace(wall={"pixels": (64, 64)})`."""
        return self.from_dict(_merged(self.to_dict(), changes))

    def differences(self, other: "Rig") -> list[str]:
        """The fields in which two rigs differ, each as "name: this value against the other"."""
        theirs = dict(_leaves(other.to_dict()))
        return [
            f"{name}: {ours} against {theirs[name]}" for name, ours in _leaves(self.to_dict()) if ours != theirs[name]
        ]

    def _repr_html_(self) -> str:
        """Jupyter asks the object itself, so this alone calls a later layer."""
        return import_module("softshadow.report.notebook").rig_html(self)

    def wall_points(self) -> tuple[np.ndarray, np.ndarray]:
        """The x of each photo column, rising, and the z of each row, falling: the pixels' centres."""
        rows, columns = self.wall.pixels
        return cell_centres(self.wall.x, columns), cell_centres(self.wall.z[::-1], rows)

    def source_points(self, samples: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The x of each column of source points and the z of each row, both falling, `samples` to an emitter pixel."""
        rows, columns = self.emitter.pixels
        return cell_centres(self.emitter.x[::-1], columns * samples), cell_centres(self.emitter.z[::-1], rows * samples)

    def shadow_of(self, points: np.ndarray, source: np.ndarray | None = None) -> np.ndarray:
        """Where on the wall's plane the shadows of (..., 3) points fall, as (..., 2) x and z.

        `source` is a point of the emitter, by default its centre.
        """
        source = self.emitter.centre if source is None else source
        return (source + (points - source) * self.distance / points[..., 1:2])[..., ::2]


def cell_centres(edges: tuple[float, ...], count: int) -> np.ndarray:
    """The centres of `count` equal cells, from the first edge to the second."""
    return edges[0] + (np.arange(count) + 0.5) * (edges[1] - edges[0]) / count


def _merged(content: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    return content | {
        key: _merged(content.get(key, {}), value) if isinstance(value, dict) else value
        for key, value in changes.items()
    }


def _leaves(content: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in content.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _explain(fault: ErrorDetails) -> str:
    field = ".".join(part for part in fault["loc"] if isinstance(part, str))
    if fault["type"] == "extra_forbidden":
        section: Any = Rig
        for name in fault["loc"][:-1]:
            section = section.model_fields[name].annotation
        close = get_close_matches(str(fault["loc"][-1]).lower(), section.model_fields, n=1)
        cause = f"unknown key (did you mean {close[0]}?)" if close else "unknown key"
    elif fault["type"] == "invalid_key":
        cause = "a number stands where a key should (a decimal comma splits a number: write a point)"
    elif fault["type"] == "missing":
        cause = "is missing (`softshadow rig FILE` suggests one)" if field == "occluder_region" else "is missing"
    else:
        cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "must")
    return f"{field}: {cause}" if field else cause


class _Loader(yaml.SafeLoader):
    """Refuses a key given twice, of which YAML would silently keep the last."""

    def construct_yaml_int(self, node: yaml.ScalarNode) -> Any:
        """YAML would take 032 for octal, and 1:30 for 90."""
        return int(node.value) if node.value.lstrip("+-").isdecimal() else node.value

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode) or key.value == "<<":
                raise yaml.MarkedYAMLError(problem="a key must be a plain name", problem_mark=key.start_mark)
            if key.value in seen:
                raise yaml.MarkedYAMLError(problem=f"{key.value} is given twice", problem_mark=key.start_mark)
            seen.add(key.value)
        return super().construct_mapping(node, deep)


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_yaml_int)


def _parse(raw: bytes, path: Path) -> Any:
    # Keys and values are ASCII, so bytes of a legacy code page can only be in comments.
    text = raw.decode(json.detect_encoding(raw), errors="replace").translate(_PASTED)
    try:
        # JSON is YAML too, but for the tabs that may indent it.
        return yaml.load(text.expandtabs() if text.lstrip().startswith("{") else text, _Loader)
    except yaml.MarkedYAMLError as error:
        raise InputError(f"{path}: {_explain_syntax(error, text)}") from None
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, RecursionError):
        raise InputError(f"{path}: is not a YAML or JSON text file") from None


def _explain_syntax(error: yaml.MarkedYAMLError, text: str) -> str:
    # YAML takes these slips for plain words, and stumbles only on a later line.
    for number, line in enumerate(text.splitlines(), start=1):
        if re.match(r" *[a-z_]+:\S", line):
            return f"line {number}: the colon needs a space after it"
        if "//" in line.partition("#")[0]:
            return f"line {number}: a comment starts with #, not //"
    cause = str(error.problem)
    if "'\\t'" in cause:
        cause = "has a tab: use spaces"
    elif cause == "mapping values are not allowed here" or "<block mapping start>" in cause:
        cause = "is wrongly indented, or the line above lacks its colon"
    return f"line {error.problem_mark.line + 1}: {cause}" if error.problem_mark else cause


def load_rig(path: str | Path | Rig | None = None) -> Rig:
    """Read a YAML or JSON rig file. With no path, give the default rig; a `Rig` passes through."""
    if path is None or isinstance(path, Rig):
        return path or DEFAULT_RIG
    if not isinstance(path, str | PathLike):
        raise InputError(f"rig: must be a Rig or a file, not a {type(path).__name__}; Rig.from_dict reads a dict")
    return Rig.from_dict(read_rig_file(Path(path)), path)


def read_rig_file(path: Path) -> Any:
    """A rig file's content, not yet checked."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"{path}: is over {MAX_FILE_BYTES // 1024} kB, the limit for a rig file")
    return _parse(raw, path)


DEFAULT_RIG = Rig(
    distance=1.076,
    emitter=Emitter(x=(0.0, 0.408), z=(0.03, 0.3385), pixels=(32, 32)),
    wall=Wall(x=(0.218, 1.118), z=(0.05, 0.95), pixels=(128, 128)),
    occluder_region=Region(x=(0.16, 0.54), y=(0.275, 0.54), z=(0.09, 0.445)),
)
