"""Training on samples that have rigs of their own."""

import json

import numpy as np
import pytest
import torch

from softshadow import make_shards, simulate
from softshadow.factory.shapes import make_shape
from softshadow.inverse.networks import Networks
from softshadow.io.shards import read_samples
from softshadow.models.canonical import FEATURES
from softshadow.models.loading import load_ssd
from softshadow.models.photo_input import RigInput
from softshadow.models.settings import SSDSettings
from softshadow.models.ssd import SoftShadowDiffusion
from softshadow.training.carrying import carry_home
from softshadow.training.run import fit
from softshadow.training.samples import ShardSet

SMALL = {"photo_size": 16, "backbone": "hybrid", "latent": 16, "base_channels": 8, "multipliers": [1], "heads": 1}


def test_training_shows_the_network_what_a_reconstruction_does(small_rig, monkeypatch):
    network = SoftShadowDiffusion(small_rig, SSDSettings(**SMALL, both_falloffs=True, rig_input=True))
    left = small_rig.replace(
        emitter={"falloff": "quartic"}, wall={"x": (-0.5, 0.1)}, occluder_region={"x": (-0.1, 0.25)}
    )
    ball = make_shape("ball", np.random.default_rng(0)).placed(left.occluder_region.centre, 0.15)
    emitter = np.random.default_rng(0).random((8, 8, 3), np.float32)
    photo = simulate(ball, emitter, left)
    arrays = {"photo": photo / photo.max(), "emitter": emitter, "points": ball.surface_points(64).astype(np.float32)}
    batch = {name: torch.from_numpy(np.stack([array] * 2)) for name, array in arrays.items()}
    batch["other_falloff"] = torch.zeros(2, dtype=torch.bool)
    carried = carry_home(batch, ["", json.dumps(left.to_dict())], network)

    shown, encode = [], network.encode
    monkeypatch.setattr(network, "encode", lambda *inputs: shown.extend(inputs) or encode(*inputs))
    Networks(network, None).first_guess(left, torch.from_numpy(photo), 1, torch.Generator(), points=8, steps=1)
    for name, given in zip(("photo", "other_falloff", "unseen", "features"), (*shown[:2], *shown[2]), strict=True):
        torch.testing.assert_close(carried[name][1:], given)
    assert carried["other_falloff"][1] and carried["unseen"][1].any()
    assert np.allclose(network.frame(left).points_from_home(carried["points"][1].numpy()), arrays["points"], atol=1e-5)
    assert all(torch.equal(carried[name][0], batch[name][0]) for name in batch) and not carried["features"][0].any()


def test_a_network_that_gains_the_rigs_input_answers_as_before(small_rig):
    network = SoftShadowDiffusion(small_rig, SSDSettings(**SMALL))
    photos, rigs = torch.rand(2, 32, 32, 3), RigInput(torch.rand(2, 32, 32), torch.randn(2, FEATURES))
    grown = network.with_rig_input()
    assert grown.settings.rig_input
    torch.testing.assert_close(grown.encode(photos, None, rigs).latent, network.encode(photos).latent)


@pytest.mark.slow
def test_a_further_round_on_drawn_rigs_trains_the_rigs_input(small_rig, tmp_path):
    options = {"procedural": 2, "emitters": ["sign"], "emitters_per_mask": 1, "split": (3, 1, 0), "workers": 1}
    make_shards(tmp_path / "shards", 8, rig=small_rig, drawn_rigs=0.6, progress=False, **options)
    read = ShardSet(str(tmp_path / "shards"), tmp_path / "cache").open("train").read(range(6), ["rig"])["rig"]
    rigs = [sample.rig for sample in read_samples(tmp_path / "shards", "train")]
    assert [text and json.loads(text) for text in read] == [rig.to_dict() if rig else "" for rig in rigs]
    assert any(rigs) and not all(rigs)

    flags = {"data.shards": tmp_path / "shards", "data.batch_size": 6, "trainer.default_root_dir": tmp_path / "run"}
    flags |= {"trainer.max_steps": 1, "trainer.logger": "false", "model.init_args.optimiser.weight_decay": 0}
    last = fit(["--config=ssd_shipped", "--config=ssd_rigs", *(f"--{name}={value}" for name, value in flags.items())])
    before, after = (network.rig_embedding.weight for network in (load_ssd().with_rig_input(), load_ssd(last)))
    assert 0 < (after - before).abs().max() < 0.01
