"""Where caches go, also when HOME cannot be written, as in many containers."""

import errno
import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path

from softshadow.errors import InputError
from softshadow.runtime.outputs import check_folder


def user_folder(variable: str, default: str, name: str) -> Path | None:
    """`name` in the folder that an XDG `variable` gives, or in `default` under HOME, if it can be written."""
    try:
        folder = Path(os.environ.get(variable) or Path.home() / default, name)
        check_folder(folder)
    except (InputError, OSError, RuntimeError):  # the last is for a user with no home at all
        return None
    return folder


def temporary_folder() -> Path:
    """A folder that outlasts the process, and that no other user can write: numba runs what it finds in a cache."""
    user = os.getuid() if hasattr(os, "getuid") else None
    folder = Path(tempfile.gettempdir(), f"softshadow-{user}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if user is not None and (status.st_uid != user or not stat.S_ISDIR(status.st_mode) or status.st_mode & 0o022):
        raise PermissionError(errno.EACCES, "is not this user's alone: remove it, or set TMPDIR", str(folder))
    return folder


def settle_matplotlib() -> None:
    """Give matplotlib a lasting folder if it has none, or it would warn, and list the fonts again, at every start."""
    usual = ("XDG_CONFIG_HOME", ".config"), ("XDG_CACHE_HOME", ".cache")
    if not (os.environ.get("MPLCONFIGDIR") or all(user_folder(*place, "matplotlib") for place in usual)):
        with suppress(OSError):
            os.environ["MPLCONFIGDIR"] = str(temporary_folder() / "matplotlib")
