"""The factory's speed on the ShapeNet sample, with default options. Its clock times need two idle cores.

Two workers against one, each from an empty cache; ten times the samples against a tenth, from a full one; the share
of each stage; and from those, what the paper's data set would take.
"""

import argparse
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from common import unpacked
from factory_watch import Watched, watch_shards

from softshadow.io.shards import read_manifest

PAPER_SAMPLES, PAPER_MODELS = 262_000, 51_000
MODEL_STAGES = ("reading", "points and distances", "views")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--count", type=int, default=285, help="samples in the short runs (285 fill four shards of train)"
    )
    count = parser.parse_args().count
    with unpacked("shapenet") as meshes, TemporaryDirectory() as temporary:
        out, cache = Path(temporary, "out"), Path(temporary, "cache")

        def run(title: str, samples: int, workers: int, cold: bool) -> Watched:
            for folder in (out, cache) if cold else (out,):
                shutil.rmtree(folder, ignore_errors=True)
            one = watch_shards(
                "--meshes", meshes, "--out", out, "--cache", cache, "--count", samples, "--workers", workers
            )
            print(
                f"{title}: {samples} samples in {one.seconds:.1f} s ({one.cpu_seconds:.1f} s of CPU), "
                f"{samples / one.seconds:.1f} a second; peak {one.peak:.0f} MB, main process {one.main_peak:.0f} MB",
                flush=True,
            )
            return one

        alone, pair = (
            run("1 worker, empty cache", 2 * count, 1, True),
            run("2 workers, empty cache", 2 * count, 2, True),
        )
        short, long = run("2 workers, full cache", count, 2, False), run("2 workers, full cache", 10 * count, 2, False)
        manifest, models = read_manifest(out), len(list(cache.rglob("*.surface.npz")))
        cached = sum(path.stat().st_size for path in cache.rglob("*.npz"))

    print(f"\ntwo workers against one: {alone.seconds / pair.seconds:.2f} times as fast (target: at least 1.7)")
    print(f"two workers against one: {pair.cpu_seconds / alone.cpu_seconds:.2f} times the CPU time")
    print(f"ten times the samples: {long.seconds / short.seconds:.1f} times the time (target: at most 11)")
    print(f"ten times the samples: {long.cpu_seconds / short.cpu_seconds:.1f} times the CPU time")
    print(f"ten times the samples: {long.peak / short.peak:.2f} times the memory (target: at most 1.2)")

    each = {name: alone.stages[name] / models for name in MODEL_STAGES}
    each |= {name: seconds / (10 * count) for name, seconds in long.stages.items() if name not in MODEL_STAGES}
    whole = {
        name: seconds * (PAPER_MODELS if name in MODEL_STAGES else PAPER_SAMPLES) for name, seconds in each.items()
    }
    total = sum(whole.values())
    written = sum(shard.bytes for split in manifest.splits.values() for shard in split.shards)
    print(f"\nprojected for {PAPER_SAMPLES:,} samples of {PAPER_MODELS:,} such models:")
    for name, seconds in whole.items():
        unit = "model" if name in MODEL_STAGES else "sample"
        print(f"  {name}: {1000 * each[name]:.1f} ms a {unit}, {seconds / 3600:.2f} h, {seconds / total:.0%}")
    print(
        f"  in all {total / 3600:.1f} core-hours, {written / (10 * count) * PAPER_SAMPLES / 1e9:.0f} GB of "
        f"shards and {cached / models * PAPER_MODELS / 1e9:.0f} GB of cache"
    )


if __name__ == "__main__":
    main()
