import os
from pathlib import Path

import pytest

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
