"""A run's folder: its lock, and which of the files in it are a run's to replace."""

import csv
import errno
import sys
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import yaml

from softshadow.errors import InputError
from softshadow.io.checkpoints import HEADER_KEY
from softshadow.runtime.outputs import Outputs, check_folder

LAST, BEST, METRICS, CONFIG = "last.ckpt", "best.ckpt", "metrics.csv", "config.yaml"
_LOCK = ".softshadow.lock"
_CONFIG_KEYS = {"seed_everything", "trainer", "model", "data", "ckpt_path", "checkpoint_every", "wandb"}


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder for one run. The system frees the lock when the process dies, however it does."""
    check_folder(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / _LOCK).open("ab") as file:
        if not _take_lock(file.fileno()):
            raise InputError(f"{folder}: another run is training there. Wait for it, or choose another --out")
        yield


def _take_lock(descriptor: int) -> bool:
    """False if another process has it. Not flock, which a killed run's loader workers would inherit and keep."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EACCES, errno.EAGAIN)  # the others mean a file system with no locks
    return True


@contextmanager
def naming_fits_flag() -> Iterator[None]:
    """What the other commands call --out, `fit` calls --trainer.default_root_dir."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error).replace("another --out", "another --trainer.default_root_dir")) from None


class RunFiles:
    """The files that a run writes. Three change all the time, so they are known by their content, not by a digest."""

    def __init__(self, folder: Path, inputs: Collection[object], force: bool) -> None:
        self.folder = folder
        self._changing = Outputs("fit", folder, [LAST, BEST, METRICS], inputs, force, recognise=is_of_a_run)
        # A run may be given its folder's own config.yaml, which then stays as it is.
        names = [] if any(_is_same_file(path, folder / CONFIG) for path in inputs) else [CONFIG]
        self._config = Outputs("fit", folder, names, inputs, force, recognise=is_of_a_run)

    def check(self) -> None:
        self._changing.check()
        self._config.check()

    def begin(self, config: dict[str, Any]) -> None:
        """Write config.yaml, and clear the way of whatever `force` let through."""
        self._changing.check()
        for name in self._changing.names:
            if not is_of_a_run(self.folder / name):
                (self.folder / name).unlink(missing_ok=True)
        if self._config.names:
            with self._config.writing() as stage:
                (stage / CONFIG).write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")


def is_of_a_run(path: Path) -> bool:
    """Whether `fit` wrote this checkpoint, table or config. A checkpoint's tensors are not read."""
    with suppress(OSError, ValueError, StopIteration, zipfile.BadZipFile, csv.Error, yaml.YAMLError):
        if path.suffix == ".ckpt":
            with zipfile.ZipFile(path) as archive:
                keys = archive.read(next(name for name in archive.namelist() if name.endswith("/data.pkl")))
            return HEADER_KEY.encode() in keys and b"run_id" in keys and b"optimizer_states" in keys
        with path.open(encoding="utf-8", newline="") as file:
            if path.suffix == ".csv":
                first, *columns = next(csv.reader(file))
                return first == "step" and not {"train/samples", "val/samples"}.isdisjoint(columns)
            config = yaml.safe_load(text := file.read(2**20))
        is_whole = isinstance(config, dict) and config.keys() >= _CONFIG_KEYS
        return is_whole and text == yaml.safe_dump(config, sort_keys=False)
    return False


def _is_same_file(first: object, second: Path) -> bool:
    with suppress(OSError, ValueError):
        return isinstance(first, str | Path) and second.samefile(first)
    return False
