"""Folders that lie at the top of a checkout, and inside the package in a wheel."""

from pathlib import Path
from typing import Literal


def packaged(name: Literal["render", "lightning_configs"]) -> Path:
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parents[1] / name
