"""Programs written against a release keep working, and what they stored opens whole. `record.py` made each folder."""

import csv
import json
import runpy
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import softshadow
from softshadow.cli.main import main
from softshadow.io.shards import read_manifest

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def today():
    return SimpleNamespace(**runpy.run_path(str(HERE / "record.py")))


@pytest.fixture(params=[path.name for path in HERE.glob("[0-9]*")], autouse=True)
def release(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(HERE / request.param, tmp_path / "release"))


def stored(name):
    return json.loads(Path(name).read_text())


def breaks(old, new):
    """How calls that suited the `old` parameters would fail with the `new`."""
    now = {name: (index, kind, default) for index, (name, kind, *default) in enumerate(new)}
    takes_any = any(kind == "VAR_KEYWORD" for _, kind, _ in now.values())
    for index, (name, kind, *default) in enumerate(old):
        if name not in now:
            if not (takes_any and kind in ("KEYWORD_ONLY", "VAR_KEYWORD")):
                yield f"{name} is gone"
        elif kind == "POSITIONAL_OR_KEYWORD" and now[name][:2] != (index, kind):
            yield f"{name} has moved"
        elif default and now[name][2] not in (default, ["None"], ["'auto'"]):  # these leave the choice to the function
            yield f"{name} has another default"
    added = now.keys() - {name for name, *_ in old}
    yield from (f"{name} is required" for name in added if not now[name][2] and not now[name][1].startswith("VAR"))


def test_the_comparison_notices_each_kind_of_break(today):
    old, new = today.parameters(lambda a, b, c, *, d=1: 0), today.parameters(lambda b, a, *, d=2, e: 0)
    assert list(breaks(old, new)) == [
        "a has moved",
        "b has moved",
        "c is gone",
        "d has another default",
        "e is required",
    ]


def test_every_name_and_signature_still_serves(today):
    now, faults = today.names(), []
    for name, members in stored("names.json").items():
        for member, parameters in members.items():
            if member not in now[name]:
                faults.append(f"{name}.{member} is gone")
            elif parameters:
                faults += [f"{name}.{member}: {fault}" for fault in breaks(parameters, now[name][member])]
    assert faults == []


def test_every_flag_still_parses(today):
    now = today.flags()
    for command, flags in stored("flags.json").items():
        for flag, old in flags.items():
            new = now[command][flag]
            assert new["values"] in (old["values"], *{None: "?+*", "+": "*"}.get(old["values"], "")), (command, flag)
            assert new["choices"] is None or set(old["choices"]) <= set(new["choices"]), (command, flag)
        required = {flag for flag, new in now[command].items() if new["required"]}
        assert required <= {flag for flag, old in flags.items() if old["required"]}, command


def test_every_config_key_is_still_read(today):
    for config, keys in stored("config_keys.json").items():
        assert set(keys) <= set(today.config_keys(config)), config


def test_the_rig_the_shards_and_the_checkpoints_give_what_they_gave(today):
    assert softshadow.inspect_shards("shards", cases=0).problems == []
    assert read_manifest("shards").rig == softshadow.load_rig("rig.yaml")
    now = today.answers(Path())
    for name, then in np.load("answers.npz").items():
        np.testing.assert_allclose(now[name], then, atol=1e-4 * np.abs(then).max(), err_msg=name)


@pytest.mark.parametrize("kind", ["ssd", "sdf"])
def test_a_run_resumes_from_its_own_config(kind):
    main(["fit", "--config", f"{kind}/config.yaml", "--ckpt_path", "last", "--trainer.max_steps", "3"])
    checkpoint = torch.load(f"{kind}/last.ckpt", weights_only=True)
    assert {int(state["step"]) for state in checkpoint["optimizer_states"][0]["state"].values()} == {3}
    with Path(kind, "metrics.csv").open() as file:
        assert len({row["step"] for row in csv.DictReader(file)}) == 3


def lacking(old, new, prefix=""):
    """The keys of the `old` JSON that the `new` lacks, or holds as another kind of value."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [fault for key in old for fault in lacking(old[key], new.get(key, ...), f"{prefix}.{key}")]
    return [] if new is not ... and (old is None or type(old) is type(new)) else [prefix]


def test_a_report_keeps_its_fields_and_its_answer():
    old, emitter = stored("known/report.json"), np.load("known/emitter.npy")
    main(["reconstruct", "photo.npy", "--rig", "rig.yaml", "--occluder", "gate.ply", "--out", "known"])
    new = stored("known/report.json")
    assert lacking(old, new) == []
    assert (new["version"], new["method"], new["occluder"]) == (old["version"], old["method"], old["occluder"])
    assert softshadow.Rig.from_dict(old["rig"]) == softshadow.load_rig("rig.yaml")
    assert np.linalg.norm(np.load("known/emitter.npy") - emitter) < 0.05 * np.linalg.norm(emitter)


def test_scores_keep_their_fields():
    old = stored("scores/scores.json")
    tiny = "--checkpoint ssd/last.ckpt --points 64 --steps 2 --shape-only"
    main(f"evaluate --shards shards {tiny} --out scores".split())
    new = stored("scores/scores.json")
    assert lacking(old, new) == [] and new["version"] == old["version"]
    assert [new["settings"].get(name) for name in ("snr", "sbr")] == [
        old["settings"].get(name) for name in ("snr", "sbr")
    ]
