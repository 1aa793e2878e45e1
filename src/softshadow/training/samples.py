"""Reading any sample of a split by its number.

Streaming tar files can only shuffle within a buffer, and must replay it to resume. With an index of where each array
lies, a pass is a true permutation, and a place in it is one integer.
"""

import hashlib
import io
import json
import tarfile
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import torch
from filelock import FileLock
from tqdm import tqdm

from softshadow.errors import InputError
from softshadow.io.shards import ARRAYS, MANIFEST, MAX_MANIFEST_BYTES, Manifest, Shard, measure, read_manifest
from softshadow.runtime.atomic import atomic_path
from softshadow.training.remote import address, download, is_remote

_FILES = (*(f"{name}.npy" for name in ARRAYS), "meta.json")


class Samples:
    """The samples of one split."""

    def __init__(self, paths: Sequence[Path], indexes: Sequence[np.ndarray]) -> None:
        self.paths = paths
        self.shard_of = np.repeat(np.arange(len(paths)), [len(index) for index in indexes])
        self.spans = np.concatenate([np.empty((0, len(_FILES), 2), np.int64), *indexes])

    def __len__(self) -> int:
        return len(self.spans)

    def read(self, numbers: Iterable[int], names: Sequence[str]) -> dict[str, Any]:
        """The named arrays of these samples, each a tensor with a new first axis.

        The name `rig` gives a list instead: each sample's own rig as JSON, or "" where it is the manifest's.
        """
        arrays: dict[str, list[np.ndarray]] = {name: [] for name in names if name != "rig"}
        rigs = []
        for number in numbers:
            path = self.paths[self.shard_of[number]]
            try:
                with path.open("rb") as file:
                    if "rig" in names:
                        start, length = self.spans[number, -1]
                        file.seek(start)
                        meta = json.loads(file.read(length) or "{}")
                        rigs.append(json.dumps(meta["rig"]) if "rig" in meta else "")
                    for name in arrays:
                        start, length = self.spans[number, ARRAYS.index(name)]
                        file.seek(start)
                        arrays[name].append(np.load(io.BytesIO(file.read(length)), allow_pickle=False))
                        if arrays[name][-1].shape != arrays[name][0].shape:
                            raise ValueError(f"{name}.npy differs in shape between samples")
            except (OSError, ValueError, EOFError) as error:
                raise InputError(f"{path}: is damaged, or has changed since the run began ({error})") from None
        tensors = {name: torch.from_numpy(np.stack(each)).float() for name, each in arrays.items()}
        return {**tensors, "rig": rigs} if "rig" in names else tensors


class ShardSet:
    """A folder of shards, or its URL. `cache` keeps their indexes, and the copies of remote shards.

    Several processes may share a cache: each shard is fetched and checked by only one of them.
    """

    def __init__(self, location: str, cache: Path) -> None:
        self.location, self.cache, self.remote = location, cache, is_remote(location)
        self.manifest = self._fetch_manifest() if self.remote else read_manifest(location)

    def open(self, split: str) -> Samples:
        """Check a split's shards against the manifest, and index them."""
        shards = self.manifest.splits[split].shards if split in self.manifest.splits else []
        if not self.remote:
            for shard in shards:  # the usual faults show before anything is read
                self._check_length(shard, Path(self.location) / shard.path)
        self.cache.mkdir(parents=True, exist_ok=True)
        pool = ThreadPoolExecutor(4)
        try:
            work = pool.map(self._prepare, shards)
            prepared = list(tqdm(work, f"checking the {split} shards", len(shards), delay=3, mininterval=2))
        finally:
            pool.shutdown(cancel_futures=True)
        return Samples([path for path, _ in prepared], [index for _, index in prepared])

    def _fetch_manifest(self) -> Manifest:
        url, folder = address(self.location, MANIFEST), self.cache / _digest(self.location)
        download(url, folder / MANIFEST, MAX_MANIFEST_BYTES)
        try:
            return read_manifest(folder)
        except InputError as error:
            raise InputError(str(error).replace(str(folder / MANIFEST), url)) from None

    def _name(self, shard: Shard) -> str:
        return address(self.location, shard.path) if self.remote else str(Path(self.location) / shard.path)

    def _check_length(self, shard: Shard, path: Path) -> None:
        if not path.is_file():
            raise InputError(f"{self._name(shard)}: is missing, though the manifest lists it")
        if (length := path.stat().st_size) != shard.bytes:
            fault = f"is damaged: it has {length:,} bytes" if length else "is empty"
            raise InputError(f"{self._name(shard)}: {fault}, but the manifest lists {shard.bytes:,} bytes")

    def _prepare(self, shard: Shard) -> tuple[Path, np.ndarray]:
        stem = self.cache / _digest(shard.sha256)
        path = stem.with_suffix(".tar") if self.remote else Path(self.location) / shard.path
        with FileLock(stem.with_suffix(".lock")):
            if self.remote and not path.is_file():
                download(self._name(shard), path, shard.bytes, is_exact=True)
            try:
                self._check_length(shard, path)
                # An index vouches for one state of the file: any later write has it checked again.
                index = self.cache / f"{_digest(f'{shard!r} {path.stat().st_mtime_ns} {_FILES}')}.npy"
                if not index.is_file():
                    with atomic_path(index) as partial, partial.open("wb") as file:
                        np.save(file, _check_and_index(shard, path, self._name(shard)))
            except InputError:
                if self.remote:
                    path.unlink()
                raise
        return path, np.load(index)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogateescape")).hexdigest()[:32]


def _check_and_index(shard: Shard, path: Path, name: str) -> np.ndarray:
    """The start and the length of each file of each sample, (samples, files, 2)."""
    if measure(path)[1] != shard.sha256:
        raise InputError(f"{name}: is damaged: its checksum differs from the manifest's")
    samples: dict[str, dict[str, tuple[int, int]]] = {}
    try:
        with tarfile.open(path, "r:") as archive:
            for member in archive:
                key, _, suffix = member.name.partition(".")
                samples.setdefault(key, {"meta.json": (0, 0)})[suffix] = (member.offset_data, member.size)
        spans = [[files[file] for file in _FILES] for files in samples.values()]
    except tarfile.TarError as error:
        raise InputError(f"{name}: is not a plain tar file ({error})") from None
    except KeyError as error:
        raise InputError(f"{name}: a sample lacks {error.args[0]}") from None
    if len(spans) != shard.count:
        raise InputError(f"{name}: holds {len(spans)} samples, but the manifest lists {shard.count}")
    return np.array(spans, np.int64).reshape(-1, len(_FILES), 2)
