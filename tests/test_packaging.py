"""What an install holds, and what it can do with no extras. `scripts/check-install` tries real ones."""

import json
import shutil
import subprocess
import sys
import tarfile
import tomllib
import zipfile
from importlib.metadata import distributions, requires
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import trimesh
import yaml
from hatchling.builders.sdist import SdistBuilder
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import softshadow
from softshadow import errors, save_rig
from softshadow.errors import install_command

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
# Runs commands as if the modules in its first argument were not installed.
WITHOUT_MODULES = """
import contextlib, importlib, pkgutil, sys
sys.modules.update(dict.fromkeys(set(sys.argv[1].split()) - set(sys.modules)))
import softshadow
from softshadow.cli.main import main

for module in pkgutil.walk_packages(softshadow.__path__, "softshadow."):
    if module.name.split(".")[1] in ("io", "models", "inverse", "evaluation", "report"):
        importlib.import_module(module.name)
for command in sys.argv[2:]:
    with contextlib.suppress(SystemExit):
        main(command.split())
"""


def test_a_wheel_built_from_the_sdist_holds_all_that_the_commands_read(tmp_path):
    source = tmp_path / "source"
    places = {
        "src/softshadow": "softshadow",
        "render": "softshadow/render",
        "lightning_configs": "softshadow/lightning_configs",
    }
    for folder in places:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__", "*.ckpt", ".*"))
    for name in "pyproject.toml", "README.md", "LICENSE", ".gitignore":
        shutil.copy(ROOT / name, source)
    for kind in "ssd", "sdf":  # empty, since the real ones are slow to compress
        (source / f"src/softshadow/weights/{kind}.ckpt").touch()

    with tarfile.open(next(SdistBuilder(str(source)).build(directory=str(tmp_path)))) as sdist:
        sdist.extractall(tmp_path, filter="data")
    unpacked = tmp_path / f"softshadow-{PROJECT['version']}"
    with zipfile.ZipFile(next(WheelBuilder(str(unpacked)).build(directory=str(tmp_path)))) as wheel:
        held = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert held == {
        f"{place}/{path.relative_to(source / folder)}"
        for folder, place in places.items()
        for path in (source / folder).rglob("*")
        if path.is_file()
    }
    needed = "lightning_configs/ssd_cpu.yaml", "render/penumbra.py", "report/templates/views.js", "weights/ssd.ckpt"
    assert {f"softshadow/{name}" for name in needed} <= held


def modules_beyond_the_base_install():
    base, waiting = {("softshadow", "")}, [(line, "") for line in PROJECT["dependencies"]]
    while waiting:
        line, extra = waiting.pop()
        need = Requirement(line)
        if not need.marker or need.marker.evaluate({"extra": extra}):
            new = {(canonicalize_name(need.name), wanted) for wanted in ("", *need.extras)} - base
            base |= new
            waiting += [(line, wanted) for name, wanted in new for line in requires(name) or []]
    modules = {True: set(), False: set()}
    for package in distributions():
        paths = (line.partition(",")[0] for line in (package.read_text("RECORD") or "").splitlines())
        modules[(canonicalize_name(package.name), "") in base] |= {path.split("/")[0].split(".")[0] for path in paths}
    return modules[False] - modules[True]


@pytest.mark.slow
def test_the_base_install_reconstructs_and_other_commands_name_their_extras(small_rig, tmp_path):
    save_rig(tmp_path / "rig.yaml", small_rig)
    trimesh.creation.box((0.1, 0.1, 0.1)).apply_translation((0.35, 0.4, 0.27)).export(tmp_path / "box.ply")
    np.save(tmp_path / "photo.npy", np.random.default_rng(0).uniform(1, 2, (*small_rig.wall.pixels, 3)))
    extras = {
        "shards --out shards --count 3": "factory",
        "shards --out shards --count 3 --scheduler 127.0.0.1:1": "cluster",
        "fit --config ssd_cpu": "train",
        "dashboard": "train",
    }
    reconstruct = "reconstruct photo.npy --rig rig.yaml --occluder box.ply --out out"
    command = [sys.executable, "-c", WITHOUT_MODULES, " ".join(modules_beyond_the_base_install()), reconstruct, *extras]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert (tmp_path / "out/report.html").exists()
    assert [line.split('"')[1] for line in run.stderr.splitlines() if "extra: pip" in line] == list(extras.values())


@pytest.mark.parametrize(
    ("origin", "words"),
    [
        ({"url": "file:///a%20b", "dir_info": {"editable": True}}, "-e '/a b[train]'"),
        ({"url": "file:///a.whl", "archive_info": {}}, "'softshadow[train] @ file:///a.whl'"),
        (
            {"url": "file:///a", "vcs_info": {"vcs": "git", "commit_id": "1f"}},
            "'softshadow[train] @ git+file://localhost/a@1f'",
        ),
    ],
)
def test_an_extra_is_to_come_from_where_the_package_came(origin, words):
    assert install_command("train", json.dumps(origin)) == f"pip install {words}"


def test_every_dependency_has_a_pin_within_its_range():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = dict(line.split(";")[0].split("==") for line in lines if not line.startswith("#"))
    pins = {canonicalize_name(name): version for name, version in pins.items()}
    extras = [line for extra in PROJECT["optional-dependencies"].values() for line in extra]
    for need in map(Requirement, PROJECT["dependencies"] + extras):
        if not need.marker or need.marker.evaluate({"python_version": "3.11"}):
            assert need.url or pins[canonicalize_name(need.name)] in need.specifier, need


@pytest.mark.parametrize(("python", "cause"), [((3, 11), '"factory" extra: pip'), ((3, 12), "3.11 and 3.13, not 3.12")])
def test_without_blender_a_command_says_what_it_can_do(python, cause, monkeypatch, small_rig, tmp_path):
    monkeypatch.setattr(errors, "find_spec", lambda module: None if module == "bpy" else module)
    monkeypatch.setattr(errors, "sys", SimpleNamespace(version_info=python))
    with pytest.raises(errors.InputError, match=f"{cause}.*\nWithout Blender: --engine fast --emitters sketch,sign"):
        softshadow.make_shards(tmp_path, 3)
    with pytest.raises(errors.InputError, match=f"{cause}.*\nWithout Blender: --engine fast$"):
        softshadow.simulate(None, np.ones((8, 8, 3)), small_rig, engine="blender")


def test_only_blender_is_tied_to_a_python_and_every_dependency_has_a_lower_bound():
    extras = [line for extra in PROJECT["optional-dependencies"].values() for line in extra]
    needs = [need for need in map(Requirement, PROJECT["dependencies"] + extras) if not need.url]
    assert all(">=" in str(need.specifier) for need in needs)
    tied = [(need.name, str(need.marker)) for need in needs if need.marker]
    assert tied == [("bpy", f'python_version == "{python}"') for python in errors.BLENDER_PYTHONS]


def test_the_citation_is_of_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == PROJECT["version"]
