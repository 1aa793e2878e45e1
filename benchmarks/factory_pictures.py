"""What `shards --photographs` costs with 1,000 files, as a ratio to its cost with 10."""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from factory_watch import watch_shards
from PIL import Image

from softshadow.io.checkpoints import shipped

FILES = 10, 1000
CACHES = "empty", "full"  # the first run also decodes each file that it shows, once
PIXELS = 640, 480


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=600, help="samples in each run")
    count, rng, runs = parser.parse_args().count, np.random.default_rng(0), []
    for files in FILES:
        with TemporaryDirectory() as temporary:
            folder = Path(temporary)
            (folder / "pictures").mkdir()
            for number in range(files):
                picture = Image.fromarray(rng.integers(256, size=(12, 16, 3), dtype=np.uint8))
                picture.resize(PIXELS, Image.Resampling.BILINEAR).save(folder / f"pictures/{number}.jpg")
            words = "--photographs", folder / "pictures", "--cache", folder / "cache", "--emitters", "photograph"
            scenes = "--rig", shipped("ssd").with_name("rig.yaml"), "--samples", 2, "--procedural", 10, "--count", count
            runs.append([watch_shards(*words, *scenes, "--workers", 1, "--out", folder / name) for name in CACHES])
    for name, few, many in zip(CACHES, *runs, strict=True):
        print(
            f"{name} cache: {many.cpu_seconds:.1f} s of CPU against {few.cpu_seconds:.1f}, "
            f"{many.cpu_seconds / few.cpu_seconds:.2f} times; {many.peak / few.peak:.2f} times the memory"
        )


if __name__ == "__main__":
    main()
