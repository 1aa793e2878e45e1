"""Checkpoint files: tensors and plain values, under a header that says what they are (docs/models.md)."""

import zipfile
from pathlib import Path
from typing import Any

import torch
from pydantic import BaseModel, ConfigDict, ValidationError

from softshadow.errors import InputError
from softshadow.rig import Rig
from softshadow.runtime.atomic import atomic_path

VERSION = 1
HEADER_KEY = "softshadow"
MAX_UNPACKED_BYTES = 32 * 2**30
_AVERAGE = "average."

Kind = str
"""One of our networks, such as `ssd`; or the class path of a user's own LightningModule."""


class Header(BaseModel):
    """What a checkpoint holds, and how it was trained."""

    model_config = ConfigDict(frozen=True)

    version: int = VERSION
    kind: Kind
    rig: Rig
    network: dict[str, Any]
    """The network's settings."""
    steps: int
    """Optimiser steps taken."""
    samples: int = 0
    """Samples seen, by all ranks together."""
    config: dict[str, Any] = {}
    """The whole training config."""
    run_id: str | None = None
    """The W&B run."""


def shipped(kind: Kind) -> Path:
    """The weights that come with the package (docs/weights.md)."""
    return Path(__file__).parents[1] / "weights" / f"{kind}.ckpt"


def write_checkpoint(path: str | Path, contents: dict[str, Any]) -> None:
    """Replace `path` in one move, so that a kill at any moment leaves the old checkpoint or the new."""
    with atomic_path(path) as partial, partial.open("wb") as file:
        torch.save(contents, file)


def read_checkpoint(path: str | Path, kind: Kind) -> tuple[Header, dict[str, Any]]:
    """The header and the whole contents, on the CPU. No code in the file is ever run."""
    _check_archive(path)
    try:
        contents = torch.load(path, map_location="cpu", weights_only=True)
    except Exception:  # the unpickler fails in many ways, and its advice is to turn the safety off
        raise InputError(f"{path}: is not a softshadow checkpoint, which holds only tensors and plain values") from None
    if not isinstance(contents, dict) or not isinstance(fields := contents.get(HEADER_KEY), dict):
        raise InputError(f"{path}: is not a softshadow checkpoint")
    if isinstance(fields.get("version"), int) and fields["version"] > VERSION:
        raise InputError(
            f"{path}: has format version {fields['version']}, and this softshadow reads up to {VERSION}: upgrade it"
        )
    try:
        header = Header.model_validate(fields)
    except ValidationError as error:
        fault = error.errors()[0]
        field = ".".join(map(str, fault["loc"]))
        raise InputError(f"{path}: its header is damaged ({field}: {fault['msg']})") from None
    if header.kind != kind:
        raise InputError(f"{path}: is {_spoken(header.kind)} checkpoint, but {_spoken(kind)} one is needed")
    weights = contents.get("state_dict")
    if not isinstance(weights, dict) or not all(isinstance(weight, torch.Tensor) for weight in weights.values()):
        raise InputError(f"{path}: holds no weights")
    return header, contents


def averaged_weights(contents: dict[str, Any]) -> dict[str, torch.Tensor]:
    """The network's moving-average weights, which validation and reconstruction use."""
    weights = contents["state_dict"]
    return {name.removeprefix(_AVERAGE): weights[name] for name in weights if name.startswith(_AVERAGE)}


def export_weights(checkpoint: str | Path, out: str | Path, kind: Kind) -> None:
    """Keep only what reconstruction and fine-tuning need: the averaged weights, in half precision.

    The header loses the run's paths and its W&B id.
    """
    header, contents = read_checkpoint(checkpoint, kind)
    weights = {
        _AVERAGE + name: weight.half() if weight.is_floating_point() else weight
        for name, weight in averaged_weights(contents).items()
    }
    model = header.config.get("model", {})
    model = model | {
        "init_args": {key: value for key, value in model.get("init_args", {}).items() if key != "start_from"}
    }
    header = header.model_copy(update={"config": {"model": model}, "run_id": None})
    write_checkpoint(out, {HEADER_KEY: header.model_dump(mode="json"), "state_dict": weights})


def _spoken(kind: Kind) -> str:
    """The kind with its article. One that has no vowel is an abbreviation."""
    if not set(kind) & set("aeiou"):
        return f"an {kind.upper()}"
    return f"{'an' if kind[0] in 'aeiou' else 'a'} {kind}"


def _check_archive(path: str | Path) -> None:
    """torch writes a checksum for each tensor, but does not read it: a flipped bit would pass."""
    try:
        with zipfile.ZipFile(path) as archive:
            too_large = sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES
            damaged = not too_large and archive.testzip()
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except Exception:  # each compression method fails in its own way
        raise InputError(f"{path}: is cut short, or is not a checkpoint") from None
    if too_large:
        raise InputError(f"{path}: unpacks to over {MAX_UNPACKED_BYTES // 2**30} GB, the limit for a checkpoint")
    if damaged:
        raise InputError(f"{path}: is damaged (a checksum does not match)")
