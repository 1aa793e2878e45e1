"""A run's output folder: its lock, the record of what it holds, and its shards while they are written."""

import hashlib
import json
import shutil
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from softshadow.errors import InputError
from softshadow.factory.recipe import Recipe
from softshadow.io.shards import END_OF_SHARD, MANIFEST, SPLITS, Manifest, Shard, measure, read_manifest
from softshadow.rig import Rig
from softshadow.runtime.atomic import PARTIAL_SUFFIX, atomic_path, write_json
from softshadow.runtime.cache import FACTORY_VERSION
from softshadow.runtime.outputs import Outputs

RECORD = "run.json"
_LOCK = ".lock"
_ADVICE = "Repeat that run's command to finish it, choose another --out, or replace it with --force"
_SHARD_NAME = "[0-9]" * 6 + ".tar"


@contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Hold a folder for one run, and clear what a killed one left. The system frees the lock if the process dies."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / _LOCK).acquire(blocking=False)
    except Timeout:
        raise InputError(f"{folder}: another run is writing there") from None
    with lock:
        for scratch in folder.glob(".scratch-" + "[a-z0-9_]" * 8):
            shutil.rmtree(scratch, ignore_errors=True)
        for place in ".", *SPLITS:
            for partial in (folder / place).glob("." + "[0-9a-f]" * 32 + PARTIAL_SUFFIX):
                partial.unlink()
        yield


def check_outputs(folder: Path, inputs: Collection[object], force: bool) -> None:
    """Refuse a folder that cannot be written, or where a run would replace an input or, unforced, another's file."""

    def is_ours(path: Path) -> bool:
        if path.name == _LOCK:  # taking it would empty it
            return not path.stat().st_size
        return bool(_read_record(path) if path.name == RECORD else read_manifest(folder))

    Outputs("shards", folder, [_LOCK, RECORD, MANIFEST], inputs, force, recognise=is_ours).check()


def _read_record(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
        return {key: content[key] for key in ("factory", "rig", "recipe", "inputs", "verdicts")}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


class Record:
    """What a folder's shards are made from. It is written before the first of them, and a later run must match it.

    With `force`, a run that does not match takes the folder over, once it has samples to write.
    """

    def __init__(self, folder: Path, rig: Rig, recipe: Recipe, force: bool = False) -> None:
        self.folder, self.path, self.force = folder, folder / RECORD, force
        self.content = {"factory": FACTORY_VERSION, "rig": rig.to_dict(), "recipe": recipe.model_dump(mode="json")}
        self.earlier: dict[str, Any] = {}
        self.finished: Manifest | None = None
        """The manifest of the same run, if another release finished it. This one cannot make its samples again."""
        if not ((folder / MANIFEST).exists() or any(any((folder / split).glob("*.tar")) for split in SPLITS)):
            return
        self.earlier = _read_record(self.path)
        if not self.earlier:
            found = next((path for split in SPLITS for path in (folder / split).glob("*.tar")), folder / MANIFEST)
            self._mismatch(f"holds {found.relative_to(folder)} but no {RECORD}: choose another --out, or add --force")
        elif changes := self._changes(rig, recipe):
            self._mismatch(f"holds a run with other options ({'; '.join(changes)}). {_ADVICE}")
        elif self.earlier["factory"] != FACTORY_VERSION:
            self.finished = None if force else ExistingShards(folder).whole_manifest()
            if not self.finished:
                self._mismatch("was begun by another release, whose samples differ: choose another --out, or --force")

    def _changes(self, rig: Rig, recipe: Recipe) -> list[str]:
        # An option that is newer than the record had its default.
        theirs = Recipe(count=1).model_dump(mode="json") | self.earlier["recipe"]
        ours = recipe.model_dump(mode="json")
        return [f"rig {change}" for change in Rig.from_dict(self.earlier["rig"], self.path).differences(rig)] + [
            f"--{name.replace('_', '-')}: {value} against {ours.get(name)}"
            for name, value in theirs.items()
            if value != ours.get(name)
        ]

    def _mismatch(self, cause: str) -> None:
        if not self.force:
            raise InputError(f"{self.folder}: {cause}")
        self.earlier = {}

    @property
    def verdicts(self) -> dict[str, dict[str, str]]:
        """Why the earlier run skipped models. They stand: one that hung then might not now, and change the samples."""
        return self.earlier.get("verdicts", {})

    def settle(self, inputs: dict[str, str], verdicts: dict[str, dict[str, str]]) -> None:
        """Write the record, or see that the earlier run's models are all still usable."""
        if not self.earlier:
            (self.folder / MANIFEST).unlink(missing_ok=True)
            for path in [path for split in SPLITS for path in (self.folder / split).glob(_SHARD_NAME)]:
                path.unlink()
            write_json(self.path, self.content | {"inputs": inputs, "verdicts": verdicts})
            return
        for stage, reasons in verdicts.items():
            if lost := sorted(reasons.keys() - self.verdicts[stage].keys()):
                raise InputError(f"{lost[0]}: the shards in {self.folder} use it, but now it {reasons[lost[0]]}")

    def check(self, inputs: dict[str, str]) -> None:
        """Refuse input files whose digests, by kind, are not those of the earlier run."""
        for kind, digest in inputs.items():
            if self.earlier and self.earlier["inputs"].get(kind) != digest:
                self._mismatch(f"holds a run in which the {kind} were different. {_ADVICE}")


def shard_path(split: str, index: int) -> str:
    return f"{split}/{index:06d}.tar"


class ExistingShards:
    """The whole shards in a folder. A file has its final name only when whole, but may have been damaged since."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._manifest: Manifest | None = None
        with suppress(InputError):  # the manifest is written last
            self._manifest = read_manifest(folder)
        splits = self._manifest.splits.values() if self._manifest else ()
        self._listed = {shard.path: shard for split in splits for shard in split.shards}

    def whole_manifest(self) -> Manifest | None:
        """The folder's manifest, if every shard is as it says."""
        return self._manifest if all(self.find(path, shard.count) for path, shard in self._listed.items()) else None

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
