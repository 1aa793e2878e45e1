"""Where jobs run: on local threads, each of which drives child processes, or on a Dask cluster."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import psutil

from softshadow.errors import InputError, require
from softshadow.runtime import children

Item = TypeVar("Item")
Result = TypeVar("Result")
WORKER_BYTES = 2 * 2**30
MAX_WORKERS = 1024
_CONNECT_SECONDS = 15


@dataclass(frozen=True)
class Workers:
    """`submit` starts a job, `count` says how many can run now, and `release` ends every worker's child processes."""

    submit: Callable[..., Any]
    count: Callable[[], int]
    release: Callable[[], Any]

    def map(self, job: Callable[[Item], Result], items: Iterable[Item], ahead: int) -> Iterator[tuple[Item, Result]]:
        """Yield each item with its result, in order. At most `ahead` jobs a worker are held, so memory stays flat."""
        waiting: deque[tuple[Item, Future[Result]]] = deque()
        for index, item in enumerate(items):
            if index % 64 == 0:  # a cluster grows as its queue lets it
                limit = ahead * max(1, self.count())
            waiting.append((item, self.submit(job, item)))
            while len(waiting) >= limit:
                yield waiting[0][0], waiting.popleft()[1].result()
        while waiting:
            yield waiting[0][0], waiting.popleft()[1].result()


def default_count() -> int:
    """One worker a core, as far as the memory goes."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(cores, psutil.virtual_memory().total // WORKER_BYTES))


@contextmanager
def local_workers(count: int, scratch: Path) -> Iterator[Workers]:
    executor = ThreadPoolExecutor(count)
    try:
        yield Workers(executor.submit, lambda: count, lambda: children.release(scratch))
    finally:
        children.close(scratch)
        executor.shutdown(cancel_futures=True)


@contextmanager
def dask_workers(address: str, scratch: Path) -> Iterator[Workers]:
    require("distributed", "cluster")
    from distributed import Client, KilledWorker
    from distributed.client import ClosedClientError
    from distributed.comm import CommClosedError

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{address}: no Dask scheduler answers ({error})") from None

    def release() -> None:
        client.run(children.release, scratch, on_error="ignore")

    with client:
        try:
            # Not `client.get_executor()`: its futures wait for ever if the scheduler dies.
            yield Workers(partial(client.submit, pure=False), lambda: sum(client.nthreads().values()), release)
        except (KilledWorker, CancelledError, CommClosedError, ClosedClientError) as error:
            raise InputError(
                f"{address}: the cluster was lost, or lost a job ({type(error).__name__}); the same command resumes"
            ) from None
        finally:
            children.close(scratch)
            if client.status == "running":
                with suppress(OSError, ClosedClientError):  # the scheduler has just gone
                    release()
