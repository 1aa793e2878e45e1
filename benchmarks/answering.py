"""The child process of `checkouts.py`: it answers pickled requests with whichever softshadow is on its path.

It uses public names alone, so that it serves every release.
"""

import os
import pickle
import resource
import sys
import time
import traceback
from pathlib import Path
from typing import Any

import numpy as np


def answer(photo: np.ndarray, rig: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    """The first answer's times include the imports."""
    cpu, wall = time.process_time(), time.perf_counter()
    import softshadow

    found = softshadow.reconstruct(list(photo) if photo.ndim == 4 else photo, softshadow.Rig.from_dict(rig), **options)
    first = found[0] if photo.ndim == 4 else found
    return {
        "vertices": first.occluder.vertices,
        "faces": first.occluder.faces,
        "emitter": first.emitter,
        "method": first.method,
        "warnings": [warning.cause for warning in first.warnings],
        "uncertainty": {name: float(spread) for name, spread in first.uncertainty.items()},
        "misfit": float(first.misfits.result),
        "cpu_seconds": time.process_time() - cpu,
        "wall_seconds": time.perf_counter() - wall,
        "gigabytes": _peak_bytes() / 2**30,
    }


def _peak_bytes() -> int:
    if sys.platform == "linux":  # where `getrusage` would include the parent's peak
        return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not fall among the replies
    while sys.stdin.buffer.peek(1):
        request = pickle.load(sys.stdin.buffer)
        try:
            reply = answer(*request)
        except Exception as error:
            traceback.print_exc()
            reply = {"failure": f"{type(error).__name__}: {error}"}
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    serve()
