"""Copies of shards that lie at a URL: anything that `webdataset` opens."""

import re
from pathlib import Path

from webdataset.gopen import gopen

from softshadow.errors import InputError
from softshadow.runtime.atomic import atomic_path

_PLAIN_NAME = re.compile(r"\w[\w./-]*", re.ASCII)


def is_remote(location: str) -> bool:
    return re.match(r"pipe:|file:|[a-z][a-z0-9]+://", location) is not None


def address(location: str, name: str) -> str:
    """The URL of one file of the data set: `name` takes the place of `{}` in `location`, or else follows it."""
    # The name comes from a manifest that someone else may have written, and a pipe: URL is run by a shell.
    if not _PLAIN_NAME.fullmatch(name):
        raise InputError(f"{location}: the shard name {name!r} may hold only letters, digits and . / _ -")
    return location.replace("{}", name) if "{}" in location else f"{location.rstrip('/')}/{name}"


def download(url: str, path: Path, limit: int) -> None:
    """Copy `url` to `path`, unless it has more than `limit` bytes."""
    with atomic_path(path) as partial, partial.open("wb") as file:
        try:
            with gopen(url, "rb") as stream:
                while file.tell() <= limit and (block := stream.read(2**20)):
                    file.write(block)
        except (OSError, ValueError) as error:
            # webdataset reports a failed command by quoting it whole, with any token in its arguments.
            status = re.search(r": exit (-?\d+) \(read\)", str(error))
            cause = f"the command that reads it ended with status {status[1]}" if status else error
            raise InputError(f"{url}: cannot be fetched ({cause})") from None
        if file.tell() > limit:
            raise InputError(f"{url}: is longer than the {limit:,} bytes expected")
