"""Record what a release stores, and what it offers, for `test_promises.py` to hold later code to.

Run it with that release on the path: `PYTHONPATH=CHECKOUT/src python tests/releases/record.py tests/releases/VERSION`.
"""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import torch
import trimesh
import yaml

import softshadow
from softshadow.cli.main import build_parser, main
from softshadow.io.shards import read_samples
from softshadow.models.loading import load_sdf, load_ssd
from softshadow.training.run import fit

MODULES = {
    "softshadow": None,
    "softshadow.metrics": None,
    "softshadow.models.loading": ["load_ssd", "load_sdf"],
    "softshadow.io.shards": ["read_manifest", "read_samples", "Manifest", "Sample"],
}
NETWORKS = {
    "ssd": {
        "photo_size": 16,
        "latent": 8,
        "base_channels": 8,
        "heads": 1,
        "multipliers": [1],
        "backbone_options": {
            "widths": [8],
            "depths": [1],
            "heads": [1],
            "intervals": [1],
            "group_size": 2,
            "stem_kernels": [4],
            "mlp_ratio": 1,
        },
    },
    "sdf": {
        "points": 64,
        "point_channels": 4,
        "point_blocks": 1,
        "plane_size": 4,
        "plane_channels": 2,
        "unet_channels": [8],
        "bottleneck_channels": [8],
        "latent_channels": 2,
        "decoder_channels": 8,
    },
}


def parameters(function):
    """Each parameter's name, kind and default. A default that is no plain value is only noted."""
    return [
        [name, one.kind.name, *([] if one.default is one.empty else [_plain(one.default)])]
        for name, one in inspect.signature(function).parameters.items()
    ]


def _plain(value):
    return repr(value) if isinstance(value, str | int | float | tuple | None) else "…"


def _described(thing):
    if not inspect.isclass(thing):
        return {"": parameters(thing)}
    ours = [base for base in reversed(thing.__mro__) if base.__module__.startswith("softshadow")]
    members = {name: member for base in ours for name, member in vars(base).items() if not name.startswith("_")}
    described = {
        name: parameters(getattr(thing, name)) if callable(getattr(thing, name)) else None
        for name in members
        if name != "model_config"
    }
    if dataclasses.is_dataclass(thing) or hasattr(thing, "model_fields"):
        described |= {"": parameters(thing)}
    return described


def names():
    """Each public name; under it, its parameters as "", and those of its methods."""
    found = {}
    for path, chosen in MODULES.items():
        module = importlib.import_module(path)
        found |= {f"{path}.{name}": _described(getattr(module, name)) for name in chosen or module.__all__}
    return found


def flags():
    """For each command, each flag's number of values, choices, and whether it is required."""
    commands = next(one for one in build_parser()._actions if isinstance(one, argparse._SubParsersAction)).choices
    return {
        command: {
            flag: {
                "values": action.nargs,
                "choices": action.choices and list(action.choices),
                "required": action.required,
            }
            for action in parser._actions
            for flag in action.option_strings or [f"#{parser._get_positional_actions().index(action)}"]
        }
        for command, parser in commands.items()
    }


def config_keys(config):
    """Every dotted key that `fit` reads with this config, but for Lightning's own."""
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        fit(["--config", config, "--print_config"])

    def keys(content, prefix):
        for key, value in content.items():
            yield from keys(value, f"{prefix}{key}.") if isinstance(value, dict) and value else [prefix + key]

    return sorted(key for key in keys(yaml.safe_load(text.getvalue()), "") if not key.startswith("trainer."))


def answers(folder):
    """What the stored files give when they are used."""
    sample = next(read_samples(folder / "shards", "test"))
    ssd, sdf = load_ssd(folder / "ssd/last.ckpt"), load_sdf(folder / "sdf/last.ckpt")
    photos, cloud = torch.tensor(sample.photo)[None], torch.linspace(-0.5, 0.5, 192).sin().reshape(1, 64, 3)
    return {
        "photo": softshadow.simulate(folder / "gate.ply", folder / "sign.npy", folder / "fitted.yaml"),
        **{f"sample_{name}": getattr(sample, name)[:16] for name in ("photo", "emitter", "points", "sdf")},
        "cloud": ssd.sample(photos, points=64, steps=2, sampler="dpm", generator=torch.Generator().manual_seed(0)),
        "distances": sdf(cloud, cloud.flip(1) / 2)[0],
    }


def _store():
    rig = softshadow.load_rig().replace(emitter={"pixels": (4, 4)}, wall={"pixels": (24, 24)})
    softshadow.save_rig("rig.yaml", rig)
    parts = [((0.16, 0.02, 0.045), (0, 0, 0.06)), *(((0.04, 0.02, 0.165), (x, 0, 0)) for x in (-0.06, 0.06))]
    gate = trimesh.util.concatenate([trimesh.creation.box(sides).apply_translation(at) for sides, at in parts])
    gate.apply_translation((0.37, 0.4075, 0.29)).export("gate.ply")
    np.save("sign.npy", np.random.default_rng(0).random((4, 4, 3), dtype=np.float32))

    known, tiny = "--rig rig.yaml --occluder gate.ply", "--checkpoint ssd/last.ckpt --points 64 --steps 2"
    main("rig rig.yaml".split())  # noqa: SIM905
    main(f"simulate {known} --emitter sign.npy --snr 50 --out photo.npy".split())
    main(f"calibrate photo.npy {known} --emitter sign.npy --out fitted.yaml".split())
    main(f"reconstruct photo.npy {known} --out known".split())
    few = "--count 3 --procedural 3 --split 1 1 1 --emitters sign --emitters-per-mask 1 --workers 1"
    main(f"shards --out shards --rig rig.yaml {few}".split())
    main(["inspect", "shards"])
    for kind, network in NETWORKS.items():
        options = {f"model.network.{name}": json.dumps(value) for name, value in network.items()}
        options |= {"data.shards": "shards", "data.batch_size": 1, "model.optimiser.warmup_steps": 1}
        options |= {"trainer.default_root_dir": kind, "trainer.max_steps": 2, "trainer.logger": "false"}
        options |= {"trainer.limit_val_batches": 0, "trainer.log_every_n_steps": 1}
        fit(["--config", f"{kind}_cpu", *(f"--{name}={value}" for name, value in options.items())])
    main(f"reconstruct photo.npy {tiny} --size 0.16 --out blind".split())
    main(f"evaluate --shards shards {tiny} --shape-only --out scores".split())

    for page in Path().glob("*/report.html"):  # plotly's script is megabytes long, and not ours
        page.write_text(re.sub(r"(?s)<script>/\*\*.*?</script>", "", page.read_text()))
    for litter in "ssd/cache", "sdf/cache":
        shutil.rmtree(litter)
    Path("shards/.lock").unlink()


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    with contextlib.chdir(sys.argv[1]):
        _store()
        np.savez_compressed("answers.npz", **answers(Path()))
        configs = {name: config_keys(name) for name in ("ssd_cpu", "sdf_cpu", "ssd_paper", "sdf_paper", "ssd_adapt")}
        for name, content in {"names": names(), "flags": flags(), "config_keys": configs}.items():
            lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
            Path(f"{name}.json").write_text(f"{{\n{lines}\n}}\n")
