"""The errors that a user can mend, which the commands print without a traceback."""

from importlib.util import find_spec


class InputError(ValueError):
    """A file or an option cannot be used. The message names it, and the cause."""


def require(module: str, extra: str) -> None:
    """Stop, naming the extra that brings it, unless `module` is installed. It is not imported."""
    if find_spec(module) is None:
        raise InputError(f'this needs {module}, from the "{extra}" extra: pip install ".[{extra}]" in the checkout')
