"""Looking at a data set: are its shards whole, and what do its samples show?"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from softshadow.errors import InputError
from softshadow.factory.folder import RECORD
from softshadow.factory.plan import apportion
from softshadow.io.shards import MANIFEST, Manifest, Sample, check_shard, is_url, read_manifest, read_shard
from softshadow.report.pictures import cloud_picture, light_picture
from softshadow.report.recognition import is_contact_sheet
from softshadow.runtime.atomic import atomic_path
from softshadow.runtime.outputs import Outputs
from softshadow.runtime.progress import Progress

MAX_CASES = 400
_TILE, _GAP, _CAPTION, _ACROSS = 128, 12, 16, 4
_PAPER, _INK = (245, 245, 245), (30, 30, 30)


@dataclass(frozen=True)
class Inspection:
    """`problems` names each faulty shard, with the cause. The `sheet` is drawn only if there is none."""

    manifest: Manifest
    problems: list[str]
    sheet: Path | None


def inspect_shards(
    folder: str | Path, sheet: str | Path | None = None, cases: int = 32, *, force: bool = False
) -> Inspection:
    """Verify every shard's checksum, and draw up to `cases` samples to `sheet`, by default in the folder."""
    if not 0 <= cases <= MAX_CASES:
        raise InputError(f"cases = {cases}: must be from 0 to {MAX_CASES}")
    manifest = read_manifest(folder)
    shards = [shard for split in manifest.splits.values() for shard in split.shards]
    named, sheet = bool(sheet), Path(sheet or Path("" if is_url(folder) else folder, "contact_sheet.png"))
    inputs = [Path(folder, name) for name in (MANIFEST, RECORD, *(shard.path for shard in shards))]
    outputs = Outputs(
        "inspect", sheet.parent, [sheet.name], inputs, force, named=[sheet.name] * named, recognise=is_contact_sheet
    )
    if cases and shards:
        outputs.check()
    problems = []
    with Progress(shown=True).bar("Verifying", len(shards), "shard") as bar:
        for shard in shards:
            if problem := check_shard(folder, shard):
                problems.append(f"{shard.path}: {problem}")
            bar.update()
    if not is_url(folder):
        present = {f"{split}/{path.name}" for split in manifest.splits for path in Path(folder, split).glob("*.tar")}
        problems += [f"{path}: is not in the manifest" for path in sorted(present - {shard.path for shard in shards})]
    if problems or not cases or not shards:
        return Inspection(manifest, problems, None)

    with outputs.writing() as stage, atomic_path(stage / sheet.name) as partial:
        draw_contact_sheet(list(_first_samples(folder, manifest, cases))).save(partial, format="PNG")
    return Inspection(manifest, problems, sheet)


def _first_samples(folder: str | Path, manifest: Manifest, cases: int) -> Iterator[Sample]:
    splits = manifest.splits.values()
    for split, count in zip(splits, apportion(cases, [np.sqrt(split.count) for split in splits]), strict=True):
        yield from itertools.islice((sample for shard in split.shards for sample in read_shard(folder, shard)), count)


def draw_contact_sheet(samples: Sequence[Sample]) -> Image.Image:
    """Each sample as its occluder (seen from the emitter, so as its shadow lies), its emitter and its photo."""
    width, height = 3 * _TILE + _GAP, _TILE + _CAPTION + _GAP
    across, down = min(_ACROSS, len(samples)), -(-len(samples) // _ACROSS)
    sheet = Image.new("RGB", (across * width + _GAP, down * height + _GAP), _PAPER)
    for index, sample in enumerate(samples):
        case = Image.new("RGB", (3 * _TILE, _TILE + _CAPTION), _PAPER)
        tiles = cloud_picture(sample.points, side=_TILE), _picture(sample.emitter), _picture(sample.photo)
        for place, tile in enumerate(tiles):
            case.paste(tile, (place * _TILE, 0))
        caption = f"{sample.key}  {sample.meta['category']}  {sample.meta['shape']}"
        ImageDraw.Draw(case).text((0, _TILE + 2), " ".join(caption[:200].split()), _INK)
        sheet.paste(case, (_GAP + index % _ACROSS * width, _GAP + index // _ACROSS * height))
    return sheet


def _picture(light: np.ndarray) -> Image.Image:
    return light_picture(light).resize((_TILE, _TILE), Image.Resampling.NEAREST)
