"""What is dear to make and the same in every rig and with every seed, kept by the digest of its model."""

import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from softshadow.errors import InputError
from softshadow.runtime.atomic import atomic_path
from softshadow.runtime.folders import temporary_folder, user_folder

# Raise it with any change to what is cached or to how samples are drawn: old entries and unfinished runs then lapse.
FACTORY_VERSION = 2
Arrays = dict[str, np.ndarray]


def default_folder() -> Path:
    """$SOFTSHADOW_CACHE, or the user's cache; or the temporary folder, where that cannot be written."""
    if chosen := os.environ.get("SOFTSHADOW_CACHE"):
        return Path(chosen)
    return user_folder("XDG_CACHE_HOME", ".cache", "softshadow") or temporary_folder()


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
