"""Compiling with numba, cached wherever something can be written."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numba

from softshadow.runtime.folders import temporary_folder


def jit(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """`numba.njit` with its `options`, as `@jit` or `@jit(inline="always")`.

    numba caches beside the source or under HOME, and raises at import if it can write to neither. Then the cache goes
    to the temporary folder, and failing that the function is compiled in each process.
    """
    if function is None:
        return partial(jit, **options)
    njit: Any = numba.njit
    with suppress(RuntimeError):
        return njit(function, **{"cache": True} | options)
    config: Any = numba.config
    configured = config.CACHE_DIR
    try:
        config.CACHE_DIR = str(temporary_folder() / "numba")
        return njit(function, **options | {"cache": True})
    except (RuntimeError, OSError):
        return njit(function, **options | {"cache": False})
    finally:
        config.CACHE_DIR = configured
