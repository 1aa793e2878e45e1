"""The errors that a user can mend, which the commands print without a traceback."""

import json
import shlex
import sys
from importlib.metadata import distribution
from importlib.util import find_spec
from urllib.parse import urlsplit

BLENDER_PYTHONS = "3.11", "3.13"  # as in pyproject.toml


class InputError(ValueError):
    """A file or an option cannot be used. The message names it, and the cause."""


def require(module: str, extra: str) -> None:
    """Stop, naming the extra that brings it, unless `module` is installed. It is not imported."""
    if find_spec(module) is None:
        origin = distribution("softshadow").read_text("direct_url.json")
        raise InputError(f'this needs {module}, from the "{extra}" extra: {install_command(extra, origin)}')


def require_blender(without: str) -> None:
    """As `require`; `without` names the options that do without it. On some Pythons no extra brings it."""
    python = "{}.{}".format(*sys.version_info)
    try:
        require("bpy", "factory")
    except InputError as error:
        unbuilt = f"this needs Blender, which is built for Python {' and '.join(BLENDER_PYTHONS)}, not {python}"
        raise InputError(f"{error if python in BLENDER_PYTHONS else unbuilt}\nWithout Blender: {without}") from None


def install_command(extra: str, origin: str | None) -> str:
    """The command that adds an extra, from the `origin` that the installer recorded (PEP 610).

    The bare name would be looked up on PyPI, where this project is not.
    """
    if not origin:
        return f'pip install ".[{extra}]" in a checkout'
    record = json.loads(origin)
    url = record["url"]
    if record.get("dir_info", {}).get("editable"):
        from urllib.request import url2pathname  # too slow to load for every --help

        return shlex.join(["pip", "install", "-e", f"{url2pathname(urlsplit(url).path)}[{extra}]"])
    if vcs := record.get("vcs_info"):
        url = url.replace("file:///", "file://localhost/")  # older pips refuse a git URL with no host
        url = f"{vcs['vcs']}+{url}@{vcs['commit_id']}"
    return shlex.join(["pip", "install", f"softshadow[{extra}] @ {url}"])
