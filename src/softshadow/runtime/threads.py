"""How torch, OpenMP and BLAS share the cores, with each other and with other programs."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

_SPINS = "3000"  # about 0.1 ms, which bridges the gap between two of torch's operations


def limit_spinning() -> None:
    """Have idle threads sleep soon, unless the user has chosen otherwise. It acts on libraries that load later.

    OpenMP's and OpenBLAS's threads spin for milliseconds after each operation, on cores that the other library, or the
    very thread that they wait for, needs.
    """
    if "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", _SPINS)
        os.environ.setdefault("KMP_BLOCKTIME", "0")  # Intel's and LLVM's OpenMP, as on a Mac
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")  # a power of 2, in cycles


@contextmanager
def single_threaded() -> Iterator[None]:
    """Run torch and BLAS on one thread, then restore the caller's settings. It is a decorator too, and it nests.

    Work made of many small operations gains nothing from more threads, and on a busy machine each operation would wait
    for the thread that the system has set aside. Entering costs a few milliseconds: wrap a solve, not a step.
    """
    import torch
    from threadpoolctl import threadpool_limits

    threads = torch.get_num_threads()
    try:
        with threadpool_limits(1, "blas"):
            torch.set_num_threads(1)
            yield
    finally:
        torch.set_num_threads(threads)
