"""A run's output folder: its lock, the record of what it holds, and its shards while they are written."""

import hashlib
import json
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from softshadow.errors import InputError
from softshadow.factory.recipe import Recipe
from softshadow.io.shards import END_OF_SHARD, MANIFEST, SPLITS, Shard, measure, read_manifest
from softshadow.rig import Rig
from softshadow.runtime.atomic import PARTIAL_SUFFIX, atomic_path, write_json
from softshadow.runtime.cache import FACTORY_VERSION

RECORD = "run.json"
_ADVICE = "Repeat that run's command to finish it, or choose another --out"


@contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Hold a folder for one run, and clear what a killed one left. The system frees the lock if the process dies."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / ".lock").acquire(blocking=False)
    except Timeout:
        raise InputError(f"{folder}: another run is writing there") from None
    with lock:
        for scratch in folder.glob(".scratch-*"):
            shutil.rmtree(scratch, ignore_errors=True)
        for place in ".", *SPLITS:
            for partial in (folder / place).glob(f".*{PARTIAL_SUFFIX}"):
                partial.unlink()
        yield


class Record:
    """What a folder's shards are made from. It is written before the first of them, and a later run must match it."""

    def __init__(self, folder: Path, rig: Rig, recipe: Recipe) -> None:
        self.folder, self.path = folder, folder / RECORD
        self.content = {"factory": FACTORY_VERSION, "rig": rig.to_dict(), "recipe": recipe.model_dump(mode="json")}
        is_used = (folder / MANIFEST).exists() or any(any((folder / split).glob("*.tar")) for split in SPLITS)
        self.earlier = self._read() if is_used else {}
        if not is_used:
            return
        if self.earlier["factory"] != FACTORY_VERSION:
            raise InputError(f"{folder}: was begun by another release, whose samples differ: choose another --out")
        ours = recipe.model_dump(mode="json")
        changes = [f"rig {change}" for change in Rig.from_dict(self.earlier["rig"], self.path).differences(rig)]
        changes += [
            f"--{name.replace('_', '-')}: {value} against {ours.get(name)}"
            for name, value in self.earlier["recipe"].items()
            if value != ours.get(name)
        ]
        if changes:
            raise InputError(f"{folder}: holds a run with other options ({'; '.join(changes)}). {_ADVICE}")

    def _read(self) -> dict[str, Any]:
        if not self.path.exists():
            raise InputError(f"{self.folder}: holds shards or a manifest but no {RECORD}: choose another --out")
        try:
            content = json.loads(self.path.read_bytes())
            return {key: content[key] for key in (*self.content, "inputs", "verdicts")}
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self.path}: is not the record of a run: choose another --out") from None

    @property
    def verdicts(self) -> dict[str, dict[str, str]]:
        """Why the earlier run skipped models. They stand: one that hung then might not now, and change the samples."""
        return self.earlier.get("verdicts", {})

    def settle(self, inputs: dict[str, str], verdicts: dict[str, dict[str, str]]) -> None:
        """Write the record, or see that the earlier run's models are all still usable."""
        if not self.earlier:
            write_json(self.path, self.content | {"inputs": inputs, "verdicts": verdicts})
            return
        for stage, reasons in verdicts.items():
            if lost := sorted(reasons.keys() - self.verdicts[stage].keys()):
                raise InputError(f"{lost[0]}: the shards in {self.folder} use it, but now it {reasons[lost[0]]}")

    def check(self, inputs: dict[str, str]) -> None:
        """Refuse input files whose digests, by kind, are not those of the earlier run."""
        for kind, digest in inputs.items():
            if self.earlier and self.earlier["inputs"].get(kind) != digest:
                raise InputError(f"{self.folder}: holds a run in which the {kind} were different. {_ADVICE}")


def shard_path(split: str, index: int) -> str:
    return f"{split}/{index:06d}.tar"


class Shelf:
    """The whole shards in a folder. A file has its final name only when whole, but may have been damaged since."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._listed: dict[str, Shard] = {}
        with suppress(InputError):  # the manifest is written last
            splits = read_manifest(folder).splits.values()
            self._listed = {shard.path: shard for split in splits for shard in split.shards}

    def find(self, path: str, count: int) -> Shard | None:
        if not (self.folder / path).is_file():
            return None
        length, digest = measure(self.folder / path)
        shard = Shard(path=path, count=count, bytes=length, sha256=digest)
        with (self.folder / path).open("rb") as file:
            file.seek(max(0, length - len(END_OF_SHARD)))
            is_closed = length % 512 == 0 and file.read() == END_OF_SHARD
        return shard if is_closed and self._listed.get(path, shard) == shard else None


class ShardWriter(ExitStack):
    """A shard under a hidden name, which takes its own after the last of `count` samples."""

    def __init__(self, folder: Path, path: str, count: int) -> None:
        super().__init__()
        self.path, self.count, self._written = path, count, 0
        self._digest = hashlib.sha256()
        self._file = self.enter_context(self.enter_context(atomic_path(folder / path)).open("wb"))

    def add(self, sample: bytes) -> Shard | None:
        """Append an encoded sample; if that makes the shard whole, return it."""
        self._written += 1
        content = sample + END_OF_SHARD if self._written == self.count else sample
        self._file.write(content)
        self._digest.update(content)
        if self._written < self.count:
            return None
        shard = Shard(path=self.path, count=self.count, bytes=self._file.tell(), sha256=self._digest.hexdigest())
        self.close()
        return shard
