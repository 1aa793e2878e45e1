"""What is dear to make and the same in every rig and with every seed, kept by the digest of its model."""

import errno
import os
import stat
import tempfile
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from softshadow.errors import InputError
from softshadow.runtime.atomic import atomic_path
from softshadow.runtime.outputs import check_folder

# Raise it with any change to what is cached or to how samples are drawn: old entries and unfinished runs then lapse.
FACTORY_VERSION = 1
Arrays = dict[str, np.ndarray]


def default_folder() -> Path:
    """$SOFTSHADOW_CACHE, or the user's cache; or the temporary folder, where that cannot be written."""
    if chosen := os.environ.get("SOFTSHADOW_CACHE"):
        return Path(chosen)
    return user_folder("XDG_CACHE_HOME", ".cache", "softshadow") or temporary_folder()


def user_folder(variable: str, default: str, name: str) -> Path | None:
    """`name` in the folder that an XDG `variable` gives, or in `default` under HOME, if it can be written."""
    try:
        folder = Path(os.environ.get(variable) or Path.home() / default, name)
        check_folder(folder)
    except (InputError, OSError, RuntimeError):  # the last is for a user with no home at all
        return None
    return folder


def temporary_folder() -> Path:
    """A folder that outlasts the process, and that no other user can write: numba runs what it finds in a cache."""
    user = os.getuid() if hasattr(os, "getuid") else None
    folder = Path(tempfile.gettempdir(), f"softshadow-{user}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if user is not None and (status.st_uid != user or not stat.S_ISDIR(status.st_mode) or status.st_mode & 0o022):
        raise PermissionError(errno.EACCES, "is not this user's alone: remove it, or set TMPDIR", str(folder))
    return folder


@dataclass(frozen=True)
class Cache:
    """A folder of `.npz` files, which any number of runs may share."""

    folder: Path

    def find(self, key: str, part: str) -> Arrays | None:
        """Return an entry, or None if it is missing or fails its checksums."""
        try:
            with self._path(key, part).open("rb") as file, np.load(file) as entry:
                return dict(entry)
        except (FileNotFoundError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def read(self, key: str, part: str) -> Arrays:
        if (entry := self.find(key, part)) is None:
            raise InputError(f"{self._path(key, part)}: has gone from the cache; the same command makes it again")
        return entry

    def write(self, key: str, part: str, **arrays: Any) -> None:
        with atomic_path(self._path(key, part)) as partial, partial.open("wb") as file:
            np.savez(file, **arrays)

    def _path(self, key: str, part: str) -> Path:
        return self.folder / f"v{FACTORY_VERSION}" / key[:2] / f"{key}.{part}.npz"
