"""Draw the README's gallery: new procedural shapes from the seeds 0 to 5, in two rigs, whatever their results."""

import argparse
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

import softshadow
from softshadow.evaluation.benchmark.pictures import own_picture
from softshadow.evaluation.benchmark.tracks import TRACKS
from softshadow.factory.emitters import make_sign
from softshadow.factory.shapes import make_shape
from softshadow.geometry.posing import draw_pose
from softshadow.report import pictures
from softshadow.report.shading import mesh_picture

CATEGORIES = "chair", "lamp", "bottle", "table", "letter", "sofa"
RIGS = {"The default rig": TRACKS["clean"], "A laptop on a desk": TRACKS["desk"]}
ROWS = "photo", "true object", "recovered", "true picture", "recovered"
_STREAM = 0x6A11  # no dataset draws from it
_TILE, _GAP, _LEFT, _TOP = 144, 4, 104, 24  # pixels


def column(seed: int) -> list[Image.Image]:
    rng, track = np.random.default_rng([_STREAM, seed]), list(RIGS.values())[seed // 3]
    shape, pixels = make_shape(CATEGORIES[seed], rng), track.rig.emitter.pixels
    occluder = draw_pose(shape, track.rig, rng, track.posing).apply(shape)
    emitter = own_picture(seed // 2, pixels, rng) if seed % 2 else make_sign(pixels, rng)
    photo = softshadow.simulate(occluder, emitter, track.rig, snr=50)
    result = softshadow.reconstruct(photo, track.rig, progress=True)
    meshes = {pictures.TRUE: occluder, pictures.ESTIMATED: result.occluder}
    cube = pictures.bounding_cube(*(pictures.seen_obliquely(mesh.vertices) for mesh in meshes.values()))
    shapes = (mesh_picture(mesh, cube, colour, _TILE) for colour, mesh in meshes.items())
    return [pictures.light_picture(photo), *shapes, *map(pictures.light_picture, (emitter, result.emitter))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/gallery.png"))
    out, step = parser.parse_args().out, _TILE + _GAP
    sheet = Image.new("RGB", (_LEFT + step * len(CATEGORIES), _TOP + step * len(ROWS)), "white")
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(15)
    for index, name in enumerate(RIGS):
        pen.text((_LEFT + 3 * step * index, 2), name, "black", font)
    for row, name in enumerate(ROWS):
        pen.text((4, _TOP + step * row + _TILE // 2), name, "black", font, anchor="lm")
    for seed in range(len(CATEGORIES)):
        for row, tile in enumerate(column(seed)):
            tile = tile.convert("RGB").resize((_TILE, _TILE), Image.Resampling.NEAREST)
            sheet.paste(tile, (_LEFT + step * seed, _TOP + step * row))
    sheet.save(out, optimize=True)


if __name__ == "__main__":
    main()
