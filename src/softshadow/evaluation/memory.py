"""Finished work, kept on disk under the digest of all that it depends on."""

import hashlib
import json
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from softshadow.runtime.cache import Cache

_PLAIN = "plain"
_WITHOUT_EFFECT = "cli", "report", "training"  # on a scene, an answer or a score


def digest(parts: Iterable[Any]) -> str:
    """The SHA-256 of arrays and plain values."""
    described = [
        (part.dtype.str, part.shape, hashlib.sha256(part.tobytes()).hexdigest())
        if isinstance(part, np.ndarray)
        else part
        for part in parts
    ]
    return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()


@cache
def package_digest(package: Path, without: tuple[str, ...]) -> str:
    """The SHA-256 of a package's code and shipped weights, but for those in its folders `without`."""
    files = (path for pattern in ("*.py", "weights/*") for path in package.rglob(pattern) if path.is_file())
    kept = sorted(path for path in files if path.relative_to(package).parts[0] not in without)
    return hashlib.sha256(b"".join(path.read_bytes() for path in kept)).hexdigest()


class Memory:
    """With no folder, it keeps nothing. What other `code` made is not used: a changed solver meets no stale answer."""

    def __init__(self, folder: Path | None = None, code: str | None = None) -> None:
        self._cache = Cache(folder) if folder else None
        self._code = code or (folder and package_digest(Path(__file__).parents[1], _WITHOUT_EFFECT))

    def recall(self, kind: str, key: Iterable[Any], make: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """What `make` gave for this key before, or gives now: arrays and plain values, by name."""
        if self._cache is None:
            return make()
        name = digest([self._code, *key])
        if entry := self._cache.find(name, kind):
            return json.loads(entry.pop(_PLAIN).item()) | entry
        made = make()
        arrays = {field: value for field, value in made.items() if isinstance(value, np.ndarray)}
        plain = {field: value for field, value in made.items() if field not in arrays}
        self._cache.write(name, kind, **arrays, **{_PLAIN: json.dumps(plain)})
        return made
