import json
import shutil

import pytest
import torch
import yaml

from softshadow.errors import InputError
from softshadow.models.loading import load_ssd
from softshadow.resources import packaged
from softshadow.training import hardware
from softshadow.training.run import fit


@pytest.fixture
def copied(shards, tmp_path):
    return shutil.copytree(shards, tmp_path / "shards")


def edit_manifest(folder, change):
    manifest = json.loads((folder / "manifest.json").read_text())
    change(manifest)
    (folder / "manifest.json").write_text(json.dumps(manifest))


@pytest.mark.slow
def test_a_checkpoint_holds_its_rig_config_and_version(kind, words, small_rig, tmp_path):
    header = torch.load(fit(words(kind, tmp_path, data__validation_samples=1)), weights_only=True)["softshadow"]
    assert (header["version"], header["kind"], header["steps"], header["samples"]) == (1, kind, 2, 12)
    assert header["rig"] == small_rig.to_dict()
    assert header["config"] == yaml.safe_load((tmp_path / "config.yaml").read_text())
    fit(["--config", str(tmp_path / "config.yaml"), f"--trainer.default_root_dir={tmp_path / 'again'}"])
    runs = (torch.load(folder / "last.ckpt")["state_dict"] for folder in (tmp_path, tmp_path / "again"))
    torch.testing.assert_close(*runs, rtol=0, atol=0)


@pytest.mark.slow
def test_training_lowers_the_validation_loss(kind, words, read_metrics, tmp_path):
    options = {"trainer__val_check_interval": 60, "model__optimiser__warmup_steps": 0, "ckpt_path": "last"}
    if kind == "ssd":  # most of a velocity cannot be predicted, but most of the noise can
        options["model__network__prediction"] = "noise"
    for steps in (1, 60):
        fit(words(kind, tmp_path, trainer__max_steps=steps, data__validation_samples=8, **options))
    before, after = (row["val/loss"] for row in read_metrics(tmp_path) if "val/loss" in row)
    assert after < 0.75 * before


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda shard: shard.unlink(), "is missing"),
        (lambda shard: shard.write_bytes(b""), "is empty"),
        (lambda shard: shard.write_bytes(shard.read_bytes()[:5000]), "is damaged: it has 5,000 bytes"),
        (lambda shard: shard.write_bytes(shard.read_bytes()[::-1]), "is damaged: its checksum"),
    ],
)
def test_a_bad_shard_stops_the_run_before_it_starts(kind, damage, cause, words, copied, tmp_path):
    damage(copied / "train" / "000001.tar")
    with pytest.raises(InputError, match=f"train/000001.tar: {cause}"):
        fit(words(kind, tmp_path / "run", data__shards=copied))
    assert not (tmp_path / "run" / "metrics.csv").exists()


def test_no_shards_or_none_to_train_on(words, copied, tmp_path):
    with pytest.raises(InputError, match=r"nowhere/manifest\.json"):
        fit(words("ssd", tmp_path, data__shards=tmp_path / "nowhere"))
    edit_manifest(copied, lambda manifest: manifest["splits"].update(train={"count": 0, "shards": []}))
    with pytest.raises(InputError, match="the train split is empty"):
        fit(words("ssd", tmp_path, data__shards=copied))


def test_a_split_smaller_than_a_batch_and_no_validation_still_train(words, copied, tmp_path):
    edit_manifest(copied, lambda manifest: manifest["splits"].update(val={"count": 0, "shards": []}))
    with pytest.warns(match="the val split is empty"):
        last = fit(words("ssd", tmp_path, data__shards=copied, data__batch_size=50, trainer__max_epochs=1))
    assert load_ssd(last).trained_steps == 1


@pytest.mark.slow
def test_a_checkpoint_of_another_run_is_refused(kind, words, copied, tmp_path):
    fit(words(kind, tmp_path, trainer__limit_val_batches=0))
    with pytest.raises(InputError, match="a run is here already"):
        fit(words(kind, tmp_path))
    with pytest.raises(InputError, match=f"is an {kind.upper()} checkpoint"):
        fit(words({"ssd": "sdf", "sdf": "ssd"}[kind], tmp_path, ckpt_path="last"))
    wider = {"model__network__" + {"ssd": "latent", "sdf": "latent_channels"}[kind]: 24}
    with pytest.raises(InputError, match=r"another network .*latent.* against 24"):
        fit(words(kind, tmp_path, ckpt_path="last", **wider))
    with pytest.raises(InputError, match=r"absent\.ckpt: No such file"):
        fit(words(kind, tmp_path, ckpt_path=tmp_path / "absent.ckpt"))
    edit_manifest(copied, lambda manifest: manifest["rig"].update(distance=1.5))
    with pytest.raises(InputError, match=r"another rig .*distance: 1.076 against 1.5"):
        fit(words(kind, tmp_path, ckpt_path="last", data__shards=copied))


@pytest.mark.parametrize("key", ["learning_rate", "points", "batch_size", "max_steps", "checkpoint_every"])
def test_a_misspelt_key_is_named_in_one_line(kind, key, tmp_path):
    config = tmp_path / "typo.yaml"
    config.write_text((packaged("lightning_configs") / f"{kind}_cpu.yaml").read_text().replace(f"{key}:", f"{key}z:"))
    with pytest.raises(InputError, match=rf"^\S*typo.yaml: [^\n]*{key}z[^\n]*$"):
        fit(["--config", str(config)])


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ({"trainer__max_step": 3}, "unrecognized arguments: --trainer.max_step"),
        ({"model__optimiser__ema": 3}, "ema.*less than 1"),
        ({"model__network__base_channels": 12}, "base_channels is 12"),
        ({"model__network__backbone": "resnet17"}, "'resnet17' is neither 'hybrid' nor one of timm"),
        ({"data__batch_size": 2, "trainer__devices": 3}, "too few to share among 3"),
        ({"trainer__precision": "bf16-true"}, "must be 32-true, bf16-mixed or 16-mixed"),
        ({"trainer__val_check_interval": 0}, "trainer.val_check_interval is 0, but must be positive"),
        ({"trainer__accumulate_grad_batches": 0}, "trainer.accumulate_grad_batches is 0, but must be positive"),
        ({"trainer__accelerator": "meta"}, "meta"),
        ({"config": "ssd_gpu"}, "no such config.*ssd_cpu"),
    ],
)
def test_a_bad_option_is_named(option, cause, words, tmp_path):
    with pytest.raises(InputError, match=cause):
        fit(words("ssd", tmp_path, **option))


def test_a_diverging_run_stops(kind, words, tmp_path):
    with pytest.raises(InputError, match="not finite"):
        fit(words(kind, tmp_path, trainer__max_steps=50, model__optimiser__learning_rate=1e30))
    assert not (tmp_path / "last.ckpt").exists()


@pytest.mark.skipif(torch.cuda.is_available(), reason="this machine has a GPU")
def test_without_a_gpu_the_papers_config_names_the_cpu_one(kind):
    with pytest.raises(InputError, match=f"has none.*{kind}_cpu.yaml"):
        fit(["--config", f"lightning_configs/{kind}_paper.yaml"])


def test_the_papers_config_follows_its_table():
    config = yaml.safe_load((packaged("lightning_configs") / "ssd_paper.yaml").read_text())
    model, trainer = config["model"]["init_args"], config["trainer"]
    assert (config["data"]["batch_size"], trainer["devices"], trainer["max_steps"]) == (192, 3, 600_000)
    assert model["optimiser"] == {"learning_rate": 1e-4, "weight_decay": 0.01, "ema": 0.9999}
    table = {"base_channels": 128, "multipliers": [1, 2, 4, 8], "blocks": 2, "heads": 8, "timesteps": 256}
    assert table.items() <= model["network"].items()


@pytest.mark.slow
def test_the_full_size_models_take_a_real_step(kind, shards, launch, read_metrics, tmp_path):
    flags = "--trainer.accelerator=cpu --trainer.strategy=auto --trainer.max_steps=1 --trainer.logger=false"
    flags += " --data.batch_size=1 --data.workers=0 --trainer.limit_val_batches=0 --trainer.enable_checkpointing=false"
    places = [f"--data.shards={shards}", f"--trainer.default_root_dir={tmp_path}"]
    statuses, output = launch(["--config", f"{kind}_paper", *flags.split(), *places])
    assert statuses == [0], output
    (row,) = read_metrics(tmp_path)
    assert row["train/loss"] > 0 and row["train/gradient_norm"] > 0 and row["train/learning_rate"] == 1e-4


def test_the_sweep_sets_real_keys_and_each_run_gets_a_folder(words, read_metrics, monkeypatch, tmp_path):
    sweep = yaml.safe_load((packaged("lightning_configs") / "sweeps" / "ssd.yaml").read_text())
    # The agent writes values as Python does.
    chosen = [f"--{name}={space.get('values', [space.get('min')])[-1]}" for name, space in sweep["parameters"].items()]
    monkeypatch.setenv("WANDB_SWEEP_ID", "sweep")
    monkeypatch.setenv("WANDB_RUN_ID", "first")
    tiny = words("ssd", tmp_path, data__validation_samples=1, data__cache=tmp_path / "cache")[2:]
    last = fit([*sweep["command"][2:-1], "--config=wandb", *tiny, *chosen])
    assert last == tmp_path / "first" / "last.ckpt" and not load_ssd(last).settings.relative_input
    assert sweep["metric"]["name"] in read_metrics(last.parent)[-1]


def test_any_timm_backbone_trains_and_loads(words, tmp_path):
    config = yaml.safe_load((packaged("lightning_configs") / "ssd_cpu.yaml").read_text())
    config["model"]["init_args"]["network"].update(backbone="test_resnet", backbone_options={})
    (tmp_path / "resnet.yaml").write_text(yaml.safe_dump(config))
    # The photo keeps its size: at 16 pixels a strided convolution would meet a 1 × 1 map (see docs/models.md).
    tiny = words("ssd", tmp_path, data__validation_samples=1)[2:]
    tiny = [word for word in tiny if not word.startswith(("--model.network.backbone", "--model.network.photo_size"))]
    encoder = load_ssd(fit(["--config", str(tmp_path / "resnet.yaml"), *tiny])).encoder
    assert encoder.bn1.num_batches_tracked == 2


def test_bfloat16_is_used_only_where_the_cpu_has_it(monkeypatch):
    monkeypatch.setattr(hardware, "cpu_has_bfloat16", lambda: True)
    assert [hardware.choose_precision("cpu", asked) for asked in (None, "32-true")] == ["bf16-mixed", "32-true"]
    monkeypatch.setattr(hardware, "cpu_has_bfloat16", lambda: False)
    assert hardware.choose_precision("cpu", None) == "32-true"
    with pytest.warns(match="no bfloat16"):
        assert hardware.choose_precision("cpu", "bf16-mixed") == "32-true"
