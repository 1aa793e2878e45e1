"""Zip files, unpacked no further than they say they go."""

import zipfile

from softshadow.errors import InputError


def check_method(member: zipfile.ZipInfo) -> None:
    """Refuse bzip2 and LZMA, which `zipfile` unpacks with no bound: a kilobyte can fill the memory."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("is packed by another method than deflate: pack it as an ordinary zip file")


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """`ZipFile.read` would unpack all of a member that understates its size, and only then cut it."""
    check_method(member)
    with archive.open(member) as file:
        return file.read(member.file_size)
