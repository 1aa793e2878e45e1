"""Every ShapeNet, ModelNet and CC0 model through one worker: what is skipped, its memory, and sheets of the views."""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from common import unpacked
from factory_watch import watch_shards

from softshadow.factory import bundles
from softshadow.factory.sources import find_models
from softshadow.io.photos import resize, write_png
from softshadow.io.shards import read_manifest
from softshadow.rig import DEFAULT_RIG
from softshadow.runtime.atomic import write_json
from softshadow.runtime.cache import Cache

ACROSS, DOWN, TILE = 30, 17, 48


def check_views(source: Path, cache: Cache, sheets: Path | None) -> str:
    tiles, suspects = [], []
    for model in find_models([source]):
        key = bundles.digest(bundles.gather(model.path, model.member), model.axes)
        if entry := cache.find(key, "views-cycles-64"):
            views = entry["views"].astype(np.float32)
            red, green, blue = np.moveaxis(views, 3, 0)
            magenta = (green < 0.06 * red) & (np.abs(red - blue) < 0.1 * red) & (red > 0.05)
            if magenta.mean() > 0.01 or views.max(axis=(1, 2, 3)).min() < 0.01:
                suspects.append(model.name)
            tiles.append(resize(views[0] / views[0].max(), (TILE, TILE)))
    for first in range(0, len(tiles), ACROSS * DOWN) if sheets else ():
        page = np.stack(tiles[first : first + ACROSS * DOWN])
        page = np.pad(page, [(0, -len(page) % ACROSS), (0, 0), (0, 0), (0, 0)]).reshape(-1, ACROSS, TILE, TILE, 3)
        write_png(f"{sheets}_{first:04d}.png", page.swapaxes(1, 2).reshape(-1, ACROSS * TILE, 3))
    return f"{len(tiles)} models have views; magenta or black: {suspects or 'none'}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sheets", type=Path, help="draw each model's first view in this folder")
    parser.add_argument("--cache", type=Path, help="keep the cache here; the figures need it to start empty")
    arguments = parser.parse_args()
    with (
        unpacked("shapenet") as shapenet,
        unpacked("modelnet") as modelnet,
        unpacked("cc0") as cc0,
        TemporaryDirectory() as name,
    ):
        sources = {"ShapeNet": shapenet, "ModelNet": modelnet, "CC0": cc0}
        out, rig, cache = Path(name, "out"), Path(name, "rig.json"), arguments.cache or Path(name, "cache")
        # A coarse wall, and a scene for each sample, bring in every model at little cost beyond its own.
        write_json(rig, DEFAULT_RIG.replace(wall={"pixels": (16, 16)}).to_dict())
        meshes = [f"--meshes={source}" for source in sources.values()]
        run = watch_shards(
            *meshes,
            "--out",
            out,
            "--rig",
            rig,
            "--cache",
            cache,
            "--count=2600",
            "--workers=1",
            "--emitters-per-mask=1",
        )
        manifest = read_manifest(out)
        print(f"{len(find_models(list(sources.values())))} models in {run.cpu_seconds:.0f} s of CPU")
        print("used:", {split: content.shapes for split, content in manifest.splits.items()})
        print("skipped:", [f"{model.shape}: {model.reason}" for model in manifest.skipped] or "none")
        for title, source in sources.items():
            print(f"{title}: {check_views(source, Cache(cache), arguments.sheets and arguments.sheets / title)}")
    print("peak MB of each Blender process, in turn:", *(f"{size:.0f}" for size in run.blenders.values()))
    print(f"peak of the worker and the main process together: {run.peak:.0f} MB (target: under 2,000)")


if __name__ == "__main__":
    main()
