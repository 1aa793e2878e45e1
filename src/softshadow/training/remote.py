"""Copies of shards that lie at a URL: anything that `webdataset` opens."""

import os
import re
import select
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import psutil

from softshadow.errors import InputError, require
from softshadow.runtime.atomic import atomic_path

STALL_SECONDS = 120  # without a byte. curl's own retries of a busy server take 60
PAUSES = (1, 4, 15, 60)  # seconds before each further try of a broken transfer

_BLOCK = 2**20
_CURL_LOST_CONNECTION = (18, 28, 52, 56)
_PLAIN_NAME = re.compile(r"\w[\w./-]*", re.ASCII)


def is_remote(location: str) -> bool:
    return re.match(r"pipe:|file:|[a-z][a-z0-9]+://", location) is not None


def address(location: str, name: str) -> str:
    """The URL of one file of the data set: `name` takes the place of `{}` in `location`, or else follows it."""
    # The name comes from a manifest that someone else may have written, and a pipe: URL is run by a shell.
    if not _PLAIN_NAME.fullmatch(name):
        raise InputError(f"{location}: the shard name {name!r} may hold only letters, digits and . / _ -")
    return location.replace("{}", name) if "{}" in location else f"{location.rstrip('/')}/{name}"


class _BrokenTransferError(Exception):
    """A transfer began, or hung, and another try may get through."""


def download(url: str, path: Path, limit: int, *, is_exact: bool = False) -> None:
    """Copy `url` to `path`, unless it has more than `limit` bytes. With `is_exact`, fewer mean a cut transfer."""
    require("webdataset", "train")
    for pause in (*PAUSES, None):
        try:
            with atomic_path(path) as partial, partial.open("wb") as file:
                _copy(url, file, limit)
                if is_exact and 0 < file.tell() < limit:
                    raise _BrokenTransferError(f"it ended after {file.tell():,} of {limit:,} bytes")
            return
        except _BrokenTransferError as error:
            if pause is None:
                raise InputError(f"{url}: cannot be fetched whole, in {len(PAUSES) + 1} tries ({error})") from None
            time.sleep(pause)


def _copy(url: str, file: IO[bytes], limit: int) -> None:
    from webdataset.gopen import gopen

    try:
        source = gopen(url, "rb")
    except (OSError, ValueError) as error:
        raise InputError(f"{url}: cannot be fetched ({error})") from None
    process = getattr(source, "proc", None)  # most schemes are read by a command, such as curl
    # webdataset's own reader has no timeout, and reports a failure by quoting the command, with any token in it.
    stream = process.stdout if process else source
    try:
        while block := _read(stream):
            file.write(block)
            if file.tell() > limit:
                raise InputError(f"{url}: is longer than the {limit:,} bytes expected")
        status = process.wait() if process else 0
    finally:
        stream.close()
        if process:
            _kill(process)
    cause = f"the command that reads it ended with status {status}"
    if status and (file.tell() or status in _CURL_LOST_CONNECTION):
        raise _BrokenTransferError(cause)
    if status:
        raise InputError(f"{url}: cannot be fetched ({cause})")


def _read(stream: IO[bytes]) -> bytes:
    poll = select.poll()
    poll.register(stream, select.POLLIN)
    if not poll.poll(STALL_SECONDS * 1000):
        raise _BrokenTransferError(f"nothing came for {STALL_SECONDS} s")
    return os.read(stream.fileno(), _BLOCK)


def _kill(process: Any) -> None:
    """End a command that still runs, and whatever its shell started."""
    if process.poll() is None:
        with suppress(psutil.Error):
            for child in psutil.Process(process.pid).children(recursive=True):
                child.kill()
        process.kill()
        process.wait()
