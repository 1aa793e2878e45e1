"""Verify a folder of shards, count its samples, and draw a contact sheet."""

import argparse

from softshadow.cli.options import add_force_argument
from softshadow.errors import InputError

_LISTED = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("shards", metavar="DIR", help="a folder that `softshadow shards` wrote, or its HTTP address")
    add("--out", metavar="PNG", help="the contact sheet (default: DIR/contact_sheet.png)")
    add("--cases", type=int, default=32, metavar="N", help="samples on the sheet, or 0 for no sheet (default 32)")
    add_force_argument(parser)


def run(arguments: argparse.Namespace) -> None:
    from softshadow.report.contact_sheet import inspect_shards

    inspection = inspect_shards(arguments.shards, arguments.out, arguments.cases, force=arguments.force)
    splits, skipped = inspection.manifest.splits, inspection.manifest.skipped
    categories = sorted({category for split in splits.values() for category in split.categories})
    rows: list[tuple[str, list]] = [
        ("", list(splits)),
        *((name, [f"{split.categories.get(name, 0):,}" for split in splits.values()]) for name in categories),
        ("all samples", [f"{split.count:,}" for split in splits.values()]),
        ("shapes", [f"{split.shapes:,}" for split in splits.values()]),
        ("shards", [f"{len(split.shards):,}" for split in splits.values()]),
    ]
    width = max(len(name) for name, _ in rows)
    for name, cells in rows:
        print(name.ljust(width), *(cell.rjust(10) for cell in cells))
    if skipped:
        print(f"\nSkipped models: {_listed([f'{model.shape}: {model.reason}' for model in skipped])}")
    if inspection.problems:
        raise InputError(
            f"{arguments.shards}: faulty shards: {_listed(inspection.problems)}\n"
            "The command that made them makes missing and damaged ones again."
        )
    print("\nEvery shard matches its checksum.")
    if inspection.sheet:
        print(f"Contact sheet: {inspection.sheet}")


def _listed(lines: list[str]) -> str:
    more = [f"and {len(lines) - _LISTED:,} more"] if len(lines) > _LISTED else []
    return "\n  ".join([f"{len(lines):,}", *lines[:_LISTED], *more])
