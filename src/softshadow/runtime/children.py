"""Calling a function in a child process, so that a library's crash or hang costs one model and not the run.

Children are fresh interpreters, since Open3D hangs after `fork`. They are kept for the next call, and replaced after
a batch, since Blender's memory grows from model to model.
"""

import ctypes
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from importlib import import_module
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Literal, TypeVar

import psutil

from softshadow.errors import InputError

Result = TypeVar("Result")
MAX_RESIDENT_BYTES = 1000 * 2**20
IDLE_SECONDS = 120  # longer than a busy machine takes to start the child that is needed in between
_START_SECONDS = 600
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
_PR_SET_PDEATHSIG = 1


@dataclass(frozen=True)
class Role:
    """A kind of child: its name in messages, the module it loads first, the calls it serves, the cores it uses."""

    name: str
    module: str
    batch: int = 10**9
    cores: Literal["one", "all"] = "one"
    resident: int = MAX_RESIDENT_BYTES  # bytes, past which it is replaced


READER = Role("the file reader", "softshadow.io.meshes")
OPEN3D = Role("Open3D", "softshadow.factory.surface")
BLENDER = Role("Blender", "bpy", batch=100)
WIDE_BLENDER = Role("Blender", "bpy", cores="all")
SIMULATOR = Role("the simulator", "softshadow.physics.transport")


class Fault(Exception):
    """A call failed because of what it was given. The message is the reason, such as "crashes Blender (SIGSEGV)"."""


class _Crash(Fault):
    pass


class _Child:
    def __init__(self, role: Role, scratch: Path, module: str) -> None:
        self.role, self.scratch, self.calls, self.busy = role, scratch, 0, True
        self.pipe, theirs = Pipe()
        with theirs:
            self.process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    "-m",
                    __name__,
                    str(theirs.fileno()),
                    str(os.getpid()),
                    role.cores,
                    role.module,
                    module,
                ],
                pass_fds=[theirs.fileno()],
                env=os.environ | _ONE_THREAD | {"TMPDIR": str(scratch)},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                process_group=0,  # Ctrl-C is the parent's to handle
            )
        threading.Thread(target=self.process.wait, daemon=True).start()  # so that it leaves no zombie

    def ask(self, request: tuple[Callable[..., Any], tuple[Any, ...]], timeout: float) -> Any:
        try:
            if self.calls == 0 and (problem := self._receive(_START_SECONDS)):
                raise InputError(f"{self.role.name} cannot start: {problem}")
            self.calls += 1
            self.pipe.send(request)
            return self._receive(timeout)
        except (EOFError, ConnectionError):
            code = self.process.wait()
            how = signal.Signals(-code).name if code < 0 else f"status {code}"
            raise _Crash(f"crashes {self.role.name} ({how})") from None

    def _receive(self, timeout: float) -> Any:
        if not self.pipe.poll(timeout):
            raise Fault(f"hangs {self.role.name} (no answer in {timeout:g} s)")
        return self.pipe.recv()

    def is_spent(self) -> bool:
        with suppress(psutil.Error):
            resident = psutil.Process(self.process.pid).memory_info().rss
            return self.calls >= self.role.batch or resident > self.role.resident
        return True

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()


_children: list[_Child] = []
_lock = threading.Lock()


def call(role: Role, scratch: Path, timeout: float, function: Callable[..., Result], *arguments: Any) -> Result:
    """Return `function(*arguments)` from a child whose temporary files go in `scratch`, which `workspace` made.

    Raises `Fault` if it fails, hangs for `timeout` seconds, or crashes twice: the first death may have come from
    outside. An `OSError`, such as a full disk, is never a `Fault`.
    """
    try:
        try:
            return _call_once(role, scratch, timeout, function, arguments)
        except _Crash:
            release(scratch, role)
            return _call_once(role, scratch, timeout, function, arguments)
    except Fault as fault:
        # Libraries report a full disk in their own ways, and no model should take the blame.
        if not isinstance(fault.__cause__, InputError):
            _prove_writable(scratch)
        raise


def _call_once(role: Role, scratch: Path, timeout: float, function: Callable[..., Result], arguments: Any) -> Result:
    child = _borrow(role, scratch, function.__module__ or role.module)
    try:
        result, error = child.ask((function, arguments), timeout)
        if child.is_spent():
            child.kill()
    except BaseException:
        child.kill()
        raise
    finally:
        child.busy = False
    if isinstance(error, OSError):
        raise error
    if error:
        raise Fault(str(error) if isinstance(error, InputError) else f"fails in {role.name} ({error})") from error
    return result


def _borrow(role: Role, scratch: Path, module: str) -> _Child:
    """An idle child, or a new one, which loads `module` too before a call's clock starts."""
    with _lock:
        if not (scratch / "open").exists():
            raise InputError(f"{scratch}: is not there: the run has ended, or this worker does not share its disk")
        _children[:] = [child for child in _children if child.busy or child.process.returncode is None]
        for child in _children:
            if (child.role, child.scratch, child.busy) == (role, scratch, False):
                child.busy = True
                return child
        _children.append(_Child(role, scratch, module))
        return _children[-1]


def _prove_writable(folder: Path) -> None:
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(bytes(8 * 2**20))
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(folder.parent)) from None


def release(scratch: Path, role: Role | None = None) -> None:
    """End this process's children that work in `scratch`: all of them, or the idle ones of one role."""
    with _lock:
        for child in _children:
            if child.scratch == scratch and (role is None or (child.role == role and not child.busy)):
                child.kill()


def close(scratch: Path) -> None:
    """End the children that work in `scratch`, and let no more start."""
    (scratch / "open").unlink(missing_ok=True)
    release(scratch)


@contextmanager
def workspace(parent: Path | None = None) -> Iterator[Path]:
    """Give a scratch folder for `call`. Neither the folder nor its children outlive the block."""
    with tempfile.TemporaryDirectory(prefix=".scratch-", dir=parent, ignore_cleanup_errors=True) as name:
        scratch = Path(name).resolve()
        (scratch / "open").touch()
        try:
            yield scratch
        finally:
            close(scratch)


@contextmanager
def _seeing_one_core() -> Iterator[None]:
    """Blender sizes a thread pool by the cores that it sees when loaded, and that pool spins even while it is idle."""
    if sys.platform != "linux":
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {psutil.Process().cpu_num()})
    try:
        yield
    finally:
        for thread in psutil.Process().threads():
            with suppress(ProcessLookupError):
                os.sched_setaffinity(thread.id, cores)


def _serve(pipe: Connection, parent: int, cores: str, modules: list[str]) -> None:
    if sys.platform == "linux":  # even `kill -9` of the parent then ends a child that is stuck in a library
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        return
    try:
        with _seeing_one_core() if cores == "one" else nullcontext():
            for module in modules:
                import_module(module)
    except (ImportError, OSError) as error:
        pipe.send(str(error))
        return
    pipe.send("")
    # A Dask worker outlives its clients, so a child that is no longer asked for anything leaves by itself.
    while pipe.poll(IDLE_SECONDS):
        function, arguments = pipe.recv()
        try:
            reply: tuple[Any, Exception | None] = function(*arguments), None
        except Exception as error:
            is_ours = isinstance(error, InputError) or (isinstance(error, OSError) and error.errno)
            lines = str(error).strip().splitlines() or [""]
            reply = None, error if is_ours else RuntimeError(f"{type(error).__name__}: {lines[-1][:200]}")
        pipe.send(reply)


if __name__ == "__main__":
    with suppress(EOFError, ConnectionError):
        _serve(Connection(int(sys.argv[1])), int(sys.argv[2]), sys.argv[3], sys.argv[4:])
    os._exit(0)  # Blender can crash while Python shuts down
