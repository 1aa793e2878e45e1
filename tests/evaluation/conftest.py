"""A tiny, untrained network, and shards written without the factory."""

import hashlib
from dataclasses import replace

import numpy as np
import pytest
import torch
from PIL import Image

from softshadow.evaluation.memory import Memory
from softshadow.evaluation.method import Method
from softshadow.evaluation.scenes import procedural_scene
from softshadow.io.checkpoints import write_checkpoint
from softshadow.io.shards import END_OF_SHARD, SPLITS, Manifest, Shard, Split, encode_sample
from softshadow.models.sdf import SDFAutoencoder
from softshadow.models.settings import SDFSettings, SSDSettings
from softshadow.models.ssd import SoftShadowDiffusion
from softshadow.runtime.atomic import write_json

SDF = {"plane_size": 8, "unet_channels": [8, 16], "bottleneck_channels": [16], "decoder_layers": 3}
SDF |= dict.fromkeys(("point_channels", "plane_channels", "latent_channels", "decoder_channels"), 16)
SSD = {
    "photo_size": 32,
    "backbone": "hybrid",
    "backbone_options": {"widths": [8, 8, 16], "depth": 1, "heads": 1},
    "latent": 16,
    "base_channels": 8,
    "multipliers": [1],
    "blocks": 1,
    "attention_depths": 0,
    "heads": 1,
    "timesteps": 4,
    "pose_head": True,
    "emitter_head": 8,
}


@pytest.fixture(scope="session")
def untrained(tmp_path_factory, small_rig):
    """Writes the checkpoint of a seed."""
    folder = tmp_path_factory.mktemp("untrained")

    def write(seed=0, name="ssd.ckpt", kind="ssd"):
        torch.manual_seed(seed)
        sizes = SSD if kind == "ssd" else SDF
        network = (
            SoftShadowDiffusion(small_rig, SSDSettings(**SSD)) if kind == "ssd" else SDFAutoencoder(SDFSettings(**SDF))
        )
        header = {"kind": kind, "rig": small_rig.to_dict(), "network": sizes, "steps": 0}
        averaged = {f"average.{key}": value for key, value in network.state_dict().items()}
        write_checkpoint(folder / name, {"softshadow": header, "state_dict": averaged})
        return folder / name

    return write


@pytest.fixture(scope="session")
def cheap(untrained):
    """The options of a very quick SSD."""
    return {"checkpoint": untrained(), "refine": "none", "draws": 1, "points": 64, "steps": 1}


@pytest.fixture(scope="session")
def shards(tmp_path_factory, small_rig):
    """Every split has the same three shards of two samples. The first two show one shape, and `$x_$` is held out."""
    folder, listed = tmp_path_factory.mktemp("shards"), []
    names = [("=SUM(1)", "box"), ("=SUM(1)", "box"), ("b", "$x_$"), ("c", "box"), ("d", "box"), ("e", "box")]
    encoded = []
    for number, (shape, category) in enumerate(names):
        scene = procedural_scene(small_rig, number, Memory())
        on_surface = np.resize(np.pad(scene.points, ((0, 0), (0, 1))), (4096, 4))
        meta = {"shape": shape, "category": category}
        encoded.append(encode_sample(replace(scene, key=f"test_{number}", sdf=on_surface, meta=meta)))
    for index in range(3):
        content = b"".join(encoded[2 * index : 2 * index + 2]) + END_OF_SHARD
        (folder / f"{index}.tar").write_bytes(content)
        listed.append(
            Shard(path=f"{index}.tar", count=2, bytes=len(content), sha256=hashlib.sha256(content).hexdigest())
        )
    split = Split(count=6, shards=listed, shapes=5, categories={"box": 5, "$x_$": 1})
    manifest = Manifest(rig=small_rig, splits=dict.fromkeys(SPLITS, split), recipe={"hold_out": ["$x_$"]})
    write_json(folder / "manifest.json", manifest.model_dump(mode="json"))
    return folder


@pytest.fixture
def photos(monkeypatch):
    """The photos that have been reconstructed."""
    seen, answer = [], Method._answer
    monkeypatch.setattr(Method, "_answer", lambda self, photo, *rig: seen.append(photo) or answer(self, photo, *rig))
    return seen


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are the slowest part of a tiny run."""
    for module in "evaluation", "experiments":
        for name in "scores_figure", "comparison_figure", "gallery_figure":
            monkeypatch.setattr(f"softshadow.report.{module}.{name}", lambda *_: None, raising=False)
        monkeypatch.setattr(
            f"softshadow.report.{module}.write_figure", lambda path, _: Image.new("L", (1, 1)).save(path)
        )
