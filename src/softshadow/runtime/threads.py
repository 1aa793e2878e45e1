"""How torch, OpenMP and BLAS share the cores, with each other and with other programs."""

from collections.abc import Iterator
from contextlib import contextmanager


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
