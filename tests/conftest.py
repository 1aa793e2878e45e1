import os
import signal
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import trimesh

import softshadow
from softshadow.geometry.mesh import Mesh
from softshadow.rig import DEFAULT_RIG

os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false", HF_HUB_DISABLE_TELEMETRY="1")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["SOFTSHADOW_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def shared():
    """The folder of published captures and meshes, which are other people's work and not part of the project."""
    folder = Path(os.environ.get("SOFTSHADOW_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "captures").is_dir():
        pytest.skip("no published captures and meshes: set SOFTSHADOW_SHARED to their folder")
    return folder


@pytest.fixture(scope="session")
def small_rig():
    """The default rig's geometry with few pixels."""
    return DEFAULT_RIG.replace(emitter={"pixels": (8, 8)}, wall={"pixels": (32, 32)})


@pytest.fixture(scope="session")
def scene():
    """A Π before a coloured sign, in a rig that solves quickly. Its clean photo has sources that no solver uses."""
    rig = DEFAULT_RIG.replace(emitter={"pixels": (12, 12)}, wall={"pixels": (48, 48)})
    parts = [((0.16, 0.02, 0.045), (0, 0, 0.06)), *(((0.04, 0.02, 0.165), (x, 0, 0)) for x in (-0.06, 0.06))]
    gate = trimesh.util.concatenate([trimesh.creation.box(sides).apply_translation(at) for sides, at in parts])
    occluder = Mesh(np.array(gate.vertices), np.array(gate.faces)).placed(np.array([0.37, 0.4075, 0.29]))
    emitter = np.zeros((12, 12, 3), dtype=np.float32)
    emitter[2:10, 2:6], emitter[2:5, 6:10], emitter[7:10, 6:9] = (1, 0.8, 0.1), (0.1, 0.3, 1), (0.1, 1, 0.3)
    photo = softshadow.simulate(occluder, emitter, rig, samples=17)
    return SimpleNamespace(rig=rig, occluder=occluder, emitter=emitter, photo=photo)


def pytest_sessionstart():
    """A shell starts its background jobs with Ctrl-C ignored, and some tests press it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
