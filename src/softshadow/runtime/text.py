"""File names as text."""

import re
from typing import Any


def legible(value: Any) -> Any:
    r"""Text, or lists and dicts of it, with each byte of a file name that is not UTF-8 spelt out, as in `caf\xe9`.

    Python holds such a byte as a lone surrogate, which no page, figure or strict reader of JSON accepts.
    """
    if isinstance(value, str):
        return re.sub("[\ud800-\udfff]", lambda found: f"\\x{ord(found[0]) & 0xFF:02x}", value)
    if isinstance(value, dict):
        return {legible(key): legible(item) for key, item in value.items()}
    return [legible(item) for item in value] if isinstance(value, list | tuple) else value
