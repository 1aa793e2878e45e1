"""Recover the occluder and the emitter from photos.

With several photos, each gets a folder named after its file, unless --average makes them one. A doubtful result is
written, with a warning.
"""

import argparse
import sys
import unicodedata
from pathlib import Path
from typing import TYPE_CHECKING

from softshadow.cli.options import add_method_arguments, check_folder, given
from softshadow.cli.photo_options import add_photo_arguments
from softshadow.errors import InputError

if TYPE_CHECKING:
    from softshadow.inverse.result import Reconstruction


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_photo_arguments(parser)
    parser.add_argument("--out", required=True, type=Path, metavar="DIR")
    parser.add_argument("--rig", metavar="R", help="a rig file (default: the checkpoint's rig, or the default rig)")
    add = parser.add_argument_group("a known occluder").add_argument
    add("--occluder", metavar="MESH", help="its mesh, in the rig's frame")
    add("--locate", action="store_true", help="find its place, by translation alone")
    add("--fit-size", action="store_true", help="with --locate, scale it too")
    add_method_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    check_folder(arguments.out)

    from softshadow.inverse.pipeline import Reconstructor
    from softshadow.report.reconstruction import save_reconstruction

    reconstruct = Reconstructor(progress=True, **given(arguments, "photos", "out"))
    photos, failures = arguments.photos[:1] if arguments.average else arguments.photos, 0
    for photo, folder in zip(photos, _folders(photos, arguments.out), strict=True):
        try:
            result = reconstruct(arguments.photos if arguments.average else photo)
            page = save_reconstruction(result, folder, photo.name)
        except Exception as error:  # whatever befalls one photo must not cost the others
            if len(photos) == 1:
                raise
            cause = error if isinstance(error, InputError) else f"{photo}: {type(error).__name__}: {error}"
            print(f"softshadow: {cause}", file=sys.stderr)
            failures += 1
        else:
            _describe(photo, result)
            print(f"  Report: {page}")
    if failures:
        raise InputError(f"{failures} of {len(photos)} photos could not be used; the others were reconstructed")


def _folders(photos: list[Path], out: Path) -> list[Path]:
    """A folder for each photo. Stems that are equal to some file system, as in another letter case, are numbered."""
    if len(photos) == 1:
        return [out]
    names: dict[str, str] = {}
    for photo in photos:
        stem = photo.stem.strip(".") or "photo"
        candidates = (stem if number == 1 else f"{stem}-{number}" for number in range(1, len(photos) + 1))
        name = next(name for name in candidates if _folded(name) not in names)
        names[_folded(name)] = name
    return [out / name for name in names.values()]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name.casefold())


def _describe(photo: Path, result: "Reconstruction") -> None:
    misfits = result.misfits
    print(f"{photo}: method {result.method}")
    print(f"  Misfit {misfits.result:.2%}; noise {misfits.noise:.2%}; with no occluder {misfits.without_occluder:.2%}")
    if result.uncertainty:
        pose = dict(zip(("x", "y", "z", "size"), (*result.occluder.centre, result.occluder.size), strict=True))
        parts = (
            f"{axis} {1e3 * pose[axis]:.0f} ± {max(1e3 * spread, 1):.0f}" for axis, spread in result.uncertainty.items()
        )
        print(f"  Occluder, in mm: {', '.join(parts)}")
    for note in result.notes:
        print(f"  {note}")
    for doubt in result.warnings:
        print(f"  Warning: {doubt.message}", file=sys.stderr)
