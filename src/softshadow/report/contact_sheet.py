"""Looking at a data set: are its shards whole, and what do its samples show?"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from softshadow.errors import InputError
from softshadow.factory.plan import apportion
from softshadow.factory.progress import Progress
from softshadow.io.atomic import atomic_path
from softshadow.io.photos import linear_to_srgb
from softshadow.io.shards import Manifest, Sample, check_shard, is_url, read_manifest, read_shard

MAX_CASES = 400
_TILE, _GAP, _CAPTION, _ACROSS = 128, 12, 16, 4
_PAPER, _INK = (245, 245, 245), (30, 30, 30)
_NEAR, _FAR = np.array([15, 50, 110]), np.array([175, 200, 230])


@dataclass(frozen=True)
class Inspection:
    """`problems` names each faulty shard, with the cause. The `sheet` is drawn only if there is none."""

    manifest: Manifest
    problems: list[str]
    sheet: Path | None


def inspect_shards(folder: str | Path, sheet: str | Path | None = None, cases: int = 32) -> Inspection:
    """Verify every shard's checksum, and draw up to `cases` samples to `sheet`, by default in the folder."""
    if not 0 <= cases <= MAX_CASES:
        raise InputError(f"cases = {cases}: must be from 0 to {MAX_CASES}")
    manifest = read_manifest(folder)
    shards = [shard for split in manifest.splits.values() for shard in split.shards]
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

    sheet = Path(sheet or Path("" if is_url(folder) else folder, "contact_sheet.png"))
    with atomic_path(sheet) as partial:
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
        for place, tile in enumerate((_cloud(sample.points), _picture(sample.emitter), _picture(sample.photo))):
            case.paste(tile, (place * _TILE, 0))
        caption = f"{sample.key}  {sample.meta['category']}  {sample.meta['shape']}"
        ImageDraw.Draw(case).text((0, _TILE + 2), " ".join(caption[:200].split()), _INK)
        sheet.paste(case, (_GAP + index % _ACROSS * width, _GAP + index // _ACROSS * height))
    return sheet


def _picture(light: np.ndarray) -> Image.Image:
    levels = np.round(255 * linear_to_srgb(light / (light.max() or 1))).astype(np.uint8)
    return Image.fromarray(levels).resize((_TILE, _TILE), Image.Resampling.NEAREST)


def _cloud(points: np.ndarray) -> Image.Image:
    """Dots, the nearer ones darker."""
    low, high = points.min(axis=0), points.max(axis=0)
    points = (points - (low + high) / 2) / (high - low).max()
    side = 2 * _TILE
    tile = Image.new("RGB", (side, side), "white")
    pen = ImageDraw.Draw(tile)
    for x, y, z in points[np.argsort(-points[:, 1])]:
        column, row = side * (0.5 + 0.9 * x), side * (0.5 - 0.9 * z)
        colour = _NEAR + (y + 0.5) * (_FAR - _NEAR)
        pen.ellipse((column - 2, row - 2, column + 2, row + 2), tuple(colour.astype(int).tolist()))
    return tile.reduce(2)
