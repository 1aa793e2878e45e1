"""The shard format: WebDataset tar files and the manifest that lists them (docs/shards.md)."""

import hashlib
import io
import itertools
import json
import tarfile
import urllib.request
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, field_serializer, field_validator

from softshadow.errors import InputError
from softshadow.rig import Rig

FORMAT = "softshadow-shards"
VERSION = 1
DRAWN_RIGS_VERSION = 2  # a reader of version 1 would take every sample for one of the manifest's rig
MANIFEST = "manifest.json"
SPLITS = ("train", "val", "test")
ARRAYS = ("photo", "emitter", "points", "sdf")
OUTLINE_PIXELS = 128, 128
CLOUD_POINTS = 2048
SDF_NEAR_POINTS = 3072
SDF_FILL_POINTS = 1024
SDF_CUBE = 1.2  # the side of the cube that is filled, over the longest side of the occluder
MAX_MANIFEST_BYTES = 256 * 2**20


@dataclass(frozen=True)
class Sample:
    """One scene. Arrays are float32; lengths are metres in the rig's frame."""

    key: str
    photo: np.ndarray
    """(wall rows, wall columns, 3): clean, in the formula's absolute values."""
    emitter: np.ndarray
    """(emitter rows, emitter columns, 3): linear, 0 to 1."""
    points: np.ndarray
    """(2048, 3): evenly spaced over the occluder's outer surface, in random order."""
    sdf: np.ndarray
    """(4096, 4): x, y, z and the signed distance to the occluder, negative inside."""
    meta: dict[str, Any]
    """At least `shape`, `category` and `pose`."""
    outline: np.ndarray | None = None
    """(128, 128) booleans: the hard shadow on the wall from the emitter's centre. Release 0.1.0 stored none."""

    @property
    def rig(self) -> Rig | None:
        """The rig that was drawn for this scene, or None if it is the manifest's."""
        return rig_in(self.meta)


def rig_in(meta: Mapping[str, Any]) -> Rig | None:
    """The rig that a sample's `meta.json` names, if it names one."""
    return Rig.from_dict(meta["rig"], "meta.json") if "rig" in meta else None


class Shard(BaseModel):
    """One tar file; `path` is relative to the manifest."""

    path: str
    count: int
    bytes: int
    sha256: str

    @field_validator("path")
    @classmethod
    def _stay_inside(cls, path: str) -> str:
        if Path(path).is_absolute() or ".." in Path(path).parts:
            raise ValueError("must lie inside the folder")
        return path


class Split(BaseModel):
    """The shards of one split, in the order of their samples' numbers."""

    count: int
    shards: list[Shard]
    shapes: int = 0
    categories: dict[str, int] = {}


class Skipped(BaseModel):
    """A model that the factory could not use."""

    shape: str
    reason: str


class Manifest(BaseModel):
    """What a folder of shards holds, and how it was made."""

    model_config = ConfigDict(frozen=True)

    format: Literal["softshadow-shards"] = "softshadow-shards"
    version: int = VERSION
    rig: Rig
    splits: dict[str, Split]
    recipe: dict[str, Any] = {}
    skipped: list[Skipped] = []

    @field_serializer("rig")
    def _as_rig_file(self, rig: Rig) -> dict[str, Any]:
        return rig.to_dict()


def is_url(location: str | Path) -> bool:
    """Tell an HTTP address from a path."""
    return str(location).startswith(("http://", "https://"))


def locate(folder: str | Path, name: str) -> str:
    """Return the path or URL of a file of the data set."""
    return f"{str(folder).rstrip('/')}/{name}" if is_url(folder) else str(Path(folder) / name)


def _open(location: str) -> Any:
    if is_url(location):
        return urllib.request.urlopen(location, timeout=60)
    return Path(location).open("rb")


def read_manifest(folder: str | Path) -> Manifest:
    """Read and check the manifest of a folder of shards, on disk or at an HTTP address."""
    location = locate(folder, MANIFEST)
    try:
        with _open(location) as stream:
            text = stream.read(MAX_MANIFEST_BYTES + 1)
    except FileNotFoundError:
        raise InputError(
            f"{location}: no such file. `softshadow shards` writes it last; "
            "if that run was interrupted, the same command finishes it"
        ) from None
    except OSError as error:
        raise InputError(f"{location}: cannot be read ({error})") from None
    if len(text) > MAX_MANIFEST_BYTES:
        raise InputError(f"{location}: over the limit of {MAX_MANIFEST_BYTES // 2**20} MB")
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{location}: not JSON ({error})") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{location}: not a manifest of softshadow shards")
    if (version := content.get("version")) not in (VERSION, DRAWN_RIGS_VERSION):
        raise InputError(f"{location}: format version {version}; this release reads up to {DRAWN_RIGS_VERSION}")
    try:
        return Manifest.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        field = ".".join(map(str, first["loc"]))
        raise InputError(f"{location}: {field}: {first['msg']}") from None


def encode_sample(sample: Sample) -> bytes:
    """Return a sample as tar members with no time or owner, so equal samples are equal bytes."""
    files = {"meta.json": json.dumps(sample.meta, sort_keys=True).encode()}
    arrays = {name: np.ascontiguousarray(getattr(sample, name), dtype="<f4") for name in ARRAYS}
    if sample.outline is not None:
        arrays["outline"] = np.ascontiguousarray(sample.outline, dtype=bool)
    for name, array in arrays.items():
        buffer = io.BytesIO()
        np.save(buffer, array)
        files[f"{name}.npy"] = buffer.getvalue()
    blocks = []
    for name, content in files.items():
        header = tarfile.TarInfo(f"{sample.key}.{name}")
        header.size = len(content)
        padding = bytes(-len(content) % tarfile.BLOCKSIZE)
        blocks += [header.tobuf(tarfile.USTAR_FORMAT), content, padding]
    return b"".join(blocks)


def sample_bytes(rig: Rig) -> int:
    """The room that one sample takes in a shard, to within the length of its names."""
    shapes = (*rig.wall.pixels, 3), (*rig.emitter.pixels, 3), (CLOUD_POINTS, 3), (SDF_NEAR_POINTS + SDF_FILL_POINTS, 4)
    photo, emitter, points, sdf = (np.zeros(shape, np.float32) for shape in shapes)
    outline = np.zeros(OUTLINE_PIXELS, bool)
    return len(encode_sample(Sample("key", photo, emitter, points, sdf, {}, outline)))


END_OF_SHARD = bytes(2 * tarfile.BLOCKSIZE)
"""A shard is its encoded samples, one after another, and then these bytes."""


def decode_sample(key: str, files: Mapping[str, bytes]) -> Sample:
    """Decode one sample's files, given by their names after the key, such as `photo.npy`."""
    names = (*ARRAYS, "outline") if "outline.npy" in files else ARRAYS
    arrays = {name: np.load(io.BytesIO(files[f"{name}.npy"]), allow_pickle=False) for name in names}
    return Sample(key=key, meta=json.loads(files["meta.json"]), **arrays)


def read_shard(folder: str | Path, shard: Shard) -> Iterator[Sample]:
    """Yield the samples of one shard."""
    location = locate(folder, shard.path)
    count = 0
    try:
        with _open(location) as stream, tarfile.open(fileobj=stream, mode="r|") as tar:
            for key, members in itertools.groupby(tar, lambda member: member.name.split(".")[0]):
                files = {
                    member.name.partition(".")[2]: content.read()
                    for member in members
                    if (content := tar.extractfile(member))
                }
                yield decode_sample(key, files)
                count += 1
    except FileNotFoundError:
        raise InputError(f"{location}: no such file, though the manifest lists it") from None
    except (OSError, tarfile.TarError, KeyError, ValueError, EOFError) as error:
        raise InputError(f"{location}: damaged or unreadable shard ({error})") from None
    if count != shard.count:
        raise InputError(f"{location}: holds {count} samples; the manifest lists {shard.count}")


def read_samples(folder: str | Path, split: str) -> Iterator[Sample]:
    """Yield every sample of a split, in order."""
    splits = read_manifest(folder).splits
    if split not in splits:
        raise InputError(f"{folder}: no split named {split!r}; it has {', '.join(splits)}")
    for shard in splits[split].shards:
        yield from read_shard(folder, shard)


def measure(location: str | Path) -> tuple[int, str]:
    """Return a file's length in bytes and its SHA-256."""
    digest, length = hashlib.sha256(), 0
    with _open(str(location)) as stream:
        while block := stream.read(2**20):
            digest.update(block)
            length += len(block)
    return length, digest.hexdigest()


def check_shard(folder: str | Path, shard: Shard) -> str | None:
    """Return what is wrong with a shard, or None if it is as the manifest says."""
    try:
        length, digest = measure(locate(folder, shard.path))
    except OSError as error:
        return f"cannot be read ({error.strerror or error})"
    if length != shard.bytes:
        return f"has {length:,} bytes; the manifest lists {shard.bytes:,}"
    return None if digest == shard.sha256 else "its checksum differs from the manifest's"
