"""Where a command may write, and how a result of several files arrives whole.

A file that the user names is replaced, unless it is an input: see `check_file`. Files whose names are our choice,
in a folder or beside a named file, go through `Outputs`:

    outputs = Outputs("evaluate", folder, ["cases.csv", "scores.json"], inputs=[checkpoint], force=force)
    outputs.check()  # before the work
    with outputs.writing() as stage:  # after it
        write_json(stage / "scores.json", scores)
"""

import hashlib
import json
import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from softshadow.errors import InputError
from softshadow.runtime.atomic import write_json

LEDGER = ".softshadow.json"
LEDGER_VERSION = 1
_STAGE_PREFIX = ".softshadow-stage-"

Ledger = dict[str, dict[str, str]]
"""For each file that we wrote, by its path in the folder: the `command`, and the content's `sha256`."""


def check_folder(folder: str | Path) -> None:
    """Refuse a folder that cannot be made or written. Nothing is left behind."""
    real = _real(folder)
    for place in Path(folder).absolute(), real:
        existing = next(path for path in (place, *place.parents) if os.path.lexists(path))
        if not existing.is_dir():
            what = "a file" if existing.exists() else "a broken link"
            raise InputError(f"{existing}: is {what}, where the output needs a folder")
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}): choose another --out") from None


def check_file(path: str | Path, inputs: Iterable[object] = ()) -> None:
    """Refuse a file that the user named if it cannot be written, or is one of the `inputs` by any spelling or link.

    Whatever in `inputs` is no path, such as an array or None, is passed over.
    """
    path = Path(path)
    check_folder(path.parent)
    _check_replaceable(path, _identities(inputs))


@dataclass(frozen=True)
class Outputs:
    """The files of one result in `folder`. They replace only what the same `command` wrote, and nobody has changed.

    A hidden ledger in the folder keeps their digests. `force` replaces other files too, but never an input or a folder.
    """

    command: str
    folder: str | Path
    names: Sequence[str]
    """Paths in the folder. They arrive in this order, so the one that vouches for the others comes last."""
    inputs: Collection[object] = ()
    """What the command reads, as for `check_file`."""
    force: bool = False
    stale: Sequence[str] = ()
    """Glob patterns of what an earlier result may have besides. Ours are removed, and any others left alone."""
    named: Collection[str] = ()
    """Those of `names` that the user chose, which are replaced whoever wrote them."""
    recognise: Callable[[Path], bool] | None = None
    """Whether a file that is not in the ledger is ours, by its content: release 0.1.0 kept none. It may raise."""

    def check(self) -> None:
        """Refuse now whatever `writing` would refuse after the work."""
        check_folder(self.folder)
        self._check(self.names, self._read_ledger())

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Give an empty folder to write in. If the block succeeds, its files replace the earlier result all at once."""
        self.check()
        folder = Path(self.folder)
        is_new = not _real(folder).exists()
        folder.mkdir(parents=True, exist_ok=True)
        try:
            with _stage(folder) as stage:
                yield stage / "new"
                with _locked(folder):
                    self._commit(stage)
        except BaseException as error:
            if is_new:
                with suppress(OSError):
                    folder.rmdir()
            if isinstance(error, OSError) and _STAGE_PREFIX in str(error.filename):
                raise OSError(error.errno, error.strerror, str(folder)) from error
            raise

    def _check(self, names: Iterable[str], ledger: Ledger) -> None:
        inputs, foreign = _identities(self.inputs), []
        for name in names:
            path = Path(self.folder, name)
            if path.parent != Path(self.folder):
                check_folder(path.parent)
            _check_replaceable(path, inputs)
            is_free = self.force or name in self.named or not os.path.lexists(_real(self.folder) / name)
            if not (is_free or self._is_ours(name, ledger)):
                foreign.append(path)
        if foreign:
            others = ", ".join(path.name for path in foreign[1:6]) + (", …" if foreign[6:] else "")
            raise InputError(
                f"{foreign[0]}: was not written by `softshadow {self.command}`, or has been changed since"
                f"{f' (and so {others})' if others else ''}. Move it, choose another --out, or replace it with --force"
            )

    def _is_ours(self, name: str, ledger: Ledger) -> bool:
        path = _real(self.folder) / name
        if path.is_symlink() or not path.is_file():
            return False
        try:
            if name in ledger:
                return ledger[name] == self._entry(path)
            return self.recognise is not None and self.recognise(path)
        except Exception:  # a stranger's file can fail a reader in any way
            return False

    def _entry(self, path: Path) -> dict[str, str]:
        with path.open("rb") as file:
            return {"command": self.command, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}

    def _read_ledger(self) -> Ledger:
        path = _real(self.folder) / LEDGER
        try:
            content = json.loads(path.read_bytes())
            version, files = int(content["version"]), dict(content["files"])
        except (OSError, ValueError, KeyError, TypeError):  # with no ledger, no file is presumed to be ours
            return {}
        if version > LEDGER_VERSION and not self.force:
            raise InputError(f"{path}: was written by a newer softshadow: upgrade, or replace its files with --force")
        return files

    def _commit(self, stage: Path) -> None:
        folder, new, ledger = Path(self.folder), stage / "new", self._read_ledger()
        written = {path.relative_to(new).as_posix() for path in new.rglob("*") if path.is_file()}
        arriving = sorted(written.difference(self.names)) + [name for name in self.names if name in written]
        self._check(arriving, ledger)  # the user may have saved a file here during the work
        leaving = [*reversed(arriving), *self._left_over(written, ledger)]

        ledger = {name: entry for name, entry in ledger.items() if name not in leaving and (folder / name).exists()}
        ledger |= {name: self._entry(new / name) for name in arriving if name not in self.named}
        if ledger:
            write_json(new / LEDGER, {"version": LEDGER_VERSION, "files": ledger})
            arriving.insert(0, LEDGER)
        # The old files all leave before a new one comes, so even a power cut cannot mix the two results.
        moves = [(folder / name, stage / "old" / name) for name in (*leaving, LEDGER) if os.path.lexists(folder / name)]
        _move_all(moves + [(new / name, folder / name) for name in arriving])
        for parent in {parent for name in leaving for parent in Path(name).parents[:-1]}:
            with suppress(OSError):
                (folder / parent).rmdir()

    def _left_over(self, written: set[str], ledger: Ledger) -> list[str]:
        """The earlier result's files that the new one lacks, and that would pass for its own."""
        folder, inputs = Path(self.folder), _identities(self.inputs)
        found = {path.relative_to(folder).as_posix() for pattern in self.stale for path in folder.glob(pattern)}
        return [
            name
            for name in sorted(found.union(self.names) - written)
            if not name.startswith(_STAGE_PREFIX)
            and self._is_ours(name, ledger)
            and not _identities([folder / name]) & inputs
        ]


@contextmanager
def writing_all(results: Iterable[Outputs]) -> Iterator[list[Path]]:
    """`writing` for results that belong together: Ctrl-C leaves them all as they were, or all replaced."""
    with ExitStack() as stack:
        yield [stack.enter_context(outputs.writing()) for outputs in results]
        with _signals_deferred():
            stack.close()


def _real(path: str | Path) -> Path:
    """The path with no link or `..`: `absent/..` names nothing now, but will once `absent` is made."""
    return Path(os.path.realpath(path))


def _identities(paths: Iterable[object]) -> set[tuple[int, int]]:
    """The device and the inode of each file that exists, which all its spellings and links share."""
    found = set()
    for path in paths:
        if isinstance(path, str | os.PathLike):
            with suppress(OSError, ValueError):
                status = _real(os.fsdecode(path)).stat()
                found.add((status.st_dev, status.st_ino))
    return found


def _check_replaceable(path: Path, inputs: set[tuple[int, int]]) -> None:
    real = _real(path)
    if real.exists() and not real.is_file():
        raise InputError(f"{path}: is a {'folder' if real.is_dir() else 'device'}, where the output needs a file")
    if _identities([path]) & inputs:
        raise InputError(f"{path}: is an input, which not even --force replaces: choose another --out")


@contextmanager
def _stage(folder: Path) -> Iterator[Path]:
    """A hidden folder inside `folder`, and so on its file system. Those that killed runs left are cleared."""
    with ExitStack() as stack:
        with _locked(folder):
            for earlier in folder.glob(f"{_STAGE_PREFIX}*"):
                with _locked(earlier, wait=False) as is_abandoned:
                    if is_abandoned:
                        shutil.rmtree(earlier, ignore_errors=True)
            stage = Path(tempfile.mkdtemp(prefix=_STAGE_PREFIX, dir=folder))
            stack.callback(shutil.rmtree, stage, ignore_errors=True)
            stack.enter_context(_locked(stage))
        (stage / "new").mkdir()
        yield stage


@contextmanager
def _locked(folder: Path, wait: bool = True) -> Iterator[bool]:
    """Lock a folder itself, which leaves no lock file. Gives False if it is held, or the file system has no locks."""
    with ExitStack() as stack:
        is_held = False
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                descriptor = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
                is_held = True
        yield is_held


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make every move, or else undo those that were made."""
    with _signals_deferred(), ExitStack() as undo:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
            undo.callback(target.replace, source)
        undo.pop_all()


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Hold Ctrl-C and a request to terminate until the block ends. Python lets only the main thread do so."""
    caught: list[int] = []
    try:
        with ExitStack() as restore:
            for number in signal.SIGINT, signal.SIGTERM:
                if threading.current_thread() is threading.main_thread() and signal.getsignal(number) is not None:
                    earlier = signal.signal(number, lambda number, _: caught.append(number))
                    restore.callback(signal.signal, number, earlier)
            yield
    finally:
        for pending in caught:
            signal.raise_signal(pending)
