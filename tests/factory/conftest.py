import hashlib
import sys

import numpy as np
import pytest

from softshadow.factory.run import make_shards
from softshadow.factory.shapes import make_shape
from softshadow.geometry.mesh import Mesh
from softshadow.io.meshes import write_mesh
from softshadow.runtime.atomic import write_json


class Order:
    """One small order to the factory, of good and bad meshes, which tests place again in other ways."""

    def __init__(self, folder, rig):
        self.meshes, self.cache, self.rig_file = folder / "meshes", folder / "cache", folder / "rig.json"
        write_json(self.rig_file, rig.to_dict())
        for name in "chair/a.obj", "table/b.off", "lamp/c.ply", "ring/d.stl", "frame/e.glb":
            shape = make_shape(name.split("/")[0], np.random.default_rng(1))
            upright = shape.vertices if name.endswith(".off") else shape.vertices[:, [0, 2, 1]] * (1, 1, -1)
            write_mesh(self.meshes / name, Mesh(upright, shape.faces))
            if name == "chair/a.obj":
                write_mesh(self.meshes / "chair/copy.stl", Mesh(25.4 * upright + 3, shape.faces[::-1]))
        (self.meshes / "empty.obj").touch()
        (self.meshes / "flat.obj").write_text("v 0 0 0\nv 1 1 1\nv 2 2 2\nf 1 2 3\n")
        (self.meshes / "cut.ply").write_bytes((self.meshes / "lamp/c.ply").read_bytes()[:900])
        (self.meshes / "broken.zip").write_bytes(b"PK\x03\x04 and no more")
        self.out = folder / "reference"
        self.manifest = self.place(self.out)

    def place(self, out, count=40, **changes):
        options = {"meshes": self.meshes, "rig": self.rig_file, "cache": self.cache, "shard_size": 3, "workers": 1}
        return make_shards(out, count, **options | {"emitters": ("view", "sign"), "progress": False} | changes)

    def command(self, out):
        words = ["--meshes", self.meshes, "--rig", self.rig_file, "--cache", self.cache, "--out", out]
        options = "--count 40 --shard-size 3 --workers 1 --emitters view,sign"
        return [sys.executable, "-m", "softshadow", "shards", *map(str, words), *options.split()]

    def is_repeated_in(self, out):
        return _digests(out) == _digests(self.out)


def _digests(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {str(path.relative_to(folder)): hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


@pytest.fixture(scope="session")
def order(tmp_path_factory, small_rig):
    return Order(tmp_path_factory.mktemp("order"), small_rig)
