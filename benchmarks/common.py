"""What the benchmarks share: the folder of published data, and a clock."""

import os
import sys
import tarfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory


def shared_folder() -> Path:
    """The published captures and meshes. Without them the benchmark ends here, saying why."""
    folder = Path(os.environ.get("SOFTSHADOW_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "captures").is_dir():
        print("skipped: no published captures and meshes: set SOFTSHADOW_SHARED to their folder")
        sys.exit(0)
    return folder


@contextmanager
def unpacked(archive: str, kind: str = "meshes") -> Iterator[Path]:
    """A temporary folder with the content of one of the archives."""
    with TemporaryDirectory() as folder:
        with tarfile.open(shared_folder() / kind / f"{archive}.tar.xz") as tar:
            tar.extractall(folder, filter="data")
        yield Path(folder)


def cpu_seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The least processor time of several runs, which other programs on the machine disturb little."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)
