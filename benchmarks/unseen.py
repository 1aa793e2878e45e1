"""Default scenes of shapes and photographs that the shipped weights never saw: half to tune on, and half to test on.

python benchmarks/unseen.py DIR
"""

import argparse
import shutil
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

from common import unpacked

from softshadow import make_shards

# Pictures that come with our dependencies, and that the factory does not use by default.
PHOTOGRAPHS = {
    "skimage": ("data/motorcycle_left.png", "data/coins.png", "data/ihc.png", "data/retina.jpg"),
    "matplotlib": ("mpl-data/sample_data/grace_hopper.jpg",),
}


def make_unseen(out: Path, count: int = 128, **options: object) -> None:
    with unpacked("shapenet") as shapenet, unpacked("modelnet") as modelnet, TemporaryDirectory() as pictures:
        for package, names in PHOTOGRAPHS.items():
            for name in names:
                shutil.copy(str(files(package) / name), pictures)
        meshes = sorted([*shapenet.iterdir(), *modelnet.iterdir()], key=lambda path: path.name)
        make_shards(out, count, meshes=meshes, photographs=pictures, **{"split": (0, 1, 1)} | options)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    make_unseen(parser.parse_args().out)
