"""SSD's time and memory for one photo, beside the paper's recipe: its model size, 256 steps and 15,000 points.

Each runs in a process of its own, on all cores. The paper's networks are untrained here, which costs the same. Only its
sampling is timed, for a few steps, and scaled to 256; its meshing and its stages 2 and 3 would come on top.
"""

import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

PAPER_STEPS, TIMED_STEPS = 256, 2


def ours(path: Path, quick: bool) -> tuple[float, float]:
    start = time.perf_counter()
    import softshadow

    reconstruct, save = softshadow.reconstruct, softshadow.save_reconstruction
    loaded = time.perf_counter()
    save(reconstruct(path, quick=quick), path.parent / "result")
    return loaded - start, time.perf_counter() - loaded


def papers(path: Path, _quick: bool) -> tuple[float, float]:
    start = time.perf_counter()
    import torch

    from softshadow.models.settings import SSDSettings
    from softshadow.models.ssd import SoftShadowDiffusion
    from softshadow.rig import DEFAULT_RIG

    network = SoftShadowDiffusion(DEFAULT_RIG, SSDSettings()).eval().requires_grad_(False)
    encoding = network.encode(torch.from_numpy(np.load(path))[None])
    loaded = time.perf_counter()
    network.draw(encoding, 15_000, TIMED_STEPS, "ancestral", None)
    return loaded - start, (time.perf_counter() - loaded) * PAPER_STEPS / TIMED_STEPS


def with_memory(work: Callable[[Path, bool], tuple[float, float]], path: Path, quick: bool) -> tuple[float, ...]:
    return *work(path, quick), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def write_photo(path: Path) -> None:
    from scenes import make_scene

    np.save(path, make_scene(0).photo)


def apart(work: Callable, *arguments: object) -> tuple[float, ...]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def main() -> None:
    with TemporaryDirectory() as folder:
        path = Path(folder, "photo.npy")
        apart(write_photo, path)
        runs = {"the paper's recipe": (papers, False), "default": (ours, False), "--quick": (ours, True)}
        results = {name: apart(with_memory, work, path, quick) for name, (work, quick) in runs.items()}
    for name, (loading, seconds, memory) in results.items():
        ratio = results["the paper's recipe"][1] / seconds
        print(f"{name}: {seconds:.1f} s a photo, {ratio:.0f} × as fast; {loading:.1f} s to load; {memory:.2f} GB")


if __name__ == "__main__":
    main()
