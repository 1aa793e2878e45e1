"""Recover the occluder and the emitter from photos.

With several photos, each gets a folder named after its file, unless --average makes them one. A doubtful result is
written, with a warning.
"""

import argparse
import sys
import unicodedata
from pathlib import Path
from textwrap import indent

from softshadow.cli.options import add_force_argument, add_method_arguments, given, inputs_of
from softshadow.cli.photo_options import add_photo_arguments
from softshadow.errors import InputError
from softshadow.runtime.outputs import check_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_photo_arguments(parser)
    parser.add_argument("--out", required=True, type=Path, metavar="DIR")
    parser.add_argument("--rig", metavar="R", help="a rig file (default: the checkpoint's rig, or the default rig)")
    parser.add_argument("--mat", action="store_true", help="also write result.mat, for MATLAB")
    parser.add_argument(
        "--truth",
        action="extend",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="the true mesh, and the true pictures of the first photos: the reports score the result against them",
    )
    add_force_argument(parser)
    add = parser.add_argument_group("a known occluder").add_argument
    add("--occluder", metavar="MESH", help="its mesh, in the rig's frame")
    add("--locate", action="store_true", help="find its place, by translation alone")
    add("--fit-size", action="store_true", help="with --locate, scale it too")
    add_method_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    check_folder(arguments.out)

    from softshadow.inverse.pipeline import Reconstructor
    from softshadow.report.reconstruction import describe, read_truths, result_outputs, write_result

    photos, failures = arguments.photos[:1] if arguments.average else arguments.photos, 0
    inputs, points = inputs_of(arguments), not arguments.occluder and arguments.method != "voxel"
    planned = [
        result_outputs(folder, inputs, arguments.force, points=points, mat=arguments.mat)
        for folder in _folders(photos, arguments.out)
    ]
    for outputs in planned:
        outputs.check()
    reconstruct = Reconstructor(progress=True, **given(arguments, "photos", "out", "mat", "force", "truth"))
    truths = read_truths(arguments.truth or (), reconstruct.rig, len(photos))
    for photo, outputs, truth in zip(photos, planned, truths, strict=True):
        try:
            result = reconstruct(arguments.photos if arguments.average else photo)
            with outputs.writing() as stage:
                summary = write_result(result, stage, photo.name, arguments.mat, truth)
        except Exception as error:  # whatever befalls one photo must not cost the others
            if len(photos) == 1:
                raise
            cause = error if isinstance(error, InputError) else f"{photo}: {type(error).__name__}: {error}"
            print(f"softshadow: {cause}", file=sys.stderr)
            failures += 1
        else:
            print(f"{photo}: method {result.method}", *describe(result), sep="\n  ")
            if truth:
                from softshadow.report.scores import as_text, single_table

                print(indent(as_text(single_table(summary["scores"])), "  "))
            for doubt in result.warnings:
                print(f"  Warning: {doubt.message}", file=sys.stderr)
            print(f"  Report: {Path(outputs.folder, 'report.html')}")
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
