"""A checkout of softshadow, run in a child process, and its answers, kept on disk."""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from softshadow import Rig
from softshadow.evaluation.memory import Memory, package_digest
from softshadow.io.shards import measure

Reply = dict[str, Any]
"""As `answering.answer` gives it; or only a `failure`."""

_THREADS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"
_SPINNING = "GOMP_SPINCOUNT", "KMP_BLOCKTIME", "OPENBLAS_THREAD_TIMEOUT"  # which importing softshadow has set here
_WITHOUT_EFFECT = "cli", "evaluation", "factory", "metrics", "report", "training"  # on an answer


class _Failed(Exception):
    pass


class Checkout:
    """An answer is kept by the checkout's code and weights, the photo, the rig and the options. `options` go to all."""

    def __init__(self, name: str, root: Path, cache: Path, options: Mapping[str, Any] | None = None) -> None:
        self.name, self._source, self._options = name, root.resolve() / "src", dict(options or {})
        if not (self._source / "softshadow/__init__.py").is_file():
            sys.exit(f"{root}: is no checkout of softshadow")
        self._memory = Memory(cache, package_digest(self._source / "softshadow", _WITHOUT_EFFECT))
        self._files = [measure(value)[1] for value in self._options.values() if Path(str(value)).is_file()]
        self._child: subprocess.Popen[bytes] | None = None

    def answer(self, photo: np.ndarray, rig: Rig, **options: Any) -> Reply:
        """From the cache, if it is there. A failure is not kept."""

        def asked() -> Reply:
            if "failure" in (reply := self.ask(photo, rig, **options)):
                raise _Failed(reply["failure"])
            return reply

        named = (part for option in sorted((self._options | options).items()) for part in option)
        try:
            return self._memory.recall("reply", (photo, rig.to_dict(), *named, *self._files), asked)
        except _Failed as failure:
            return {"failure": str(failure)}

    def ask(self, photo: np.ndarray, rig: Rig, **options: Any) -> Reply:
        child = self._child = self._child or self._start(one_thread=True)
        try:
            pickle.dump((photo, rig.to_dict(), self._options | options), child.stdin)
            child.stdin.flush()
            return pickle.load(child.stdout)
        except (EOFError, BrokenPipeError):
            self.close()
            return {"failure": "its process died"}

    @contextmanager
    def fresh(self, one_thread: bool = True) -> Iterator[None]:
        """A new process for the block, so that its time and its peak of memory are the block's own."""
        self.close()
        self._child = self._start(one_thread)
        try:
            yield
        finally:
            self.close()

    def close(self) -> None:
        if self._child:
            self._child.kill()
            self._child.wait()
        self._child = None

    def _start(self, one_thread: bool) -> subprocess.Popen[bytes]:
        variables = {name: value for name, value in os.environ.items() if name not in (*_THREADS, *_SPINNING)}
        variables |= dict.fromkeys(_THREADS * one_thread, "1") | {"PYTHONPATH": str(self._source)}
        command = [sys.executable, "-P", str(Path(__file__).with_name("answering.py"))]
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=variables)
