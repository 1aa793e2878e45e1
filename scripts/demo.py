"""The whole path in a few minutes, with no data: make shards, train both models briefly, and reconstruct a photo."""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import softshadow
from softshadow.factory.emitters import make_sign
from softshadow.factory.scenes import Posing, draw_pose
from softshadow.factory.shapes import make_shape
from softshadow.metrics import emitter_psnr, placed_error
from softshadow.report.figures import show_image, show_points, write_figure
from softshadow.rig import DEFAULT_RIG


def step(text: str) -> None:
    print(f"\n== {text}", flush=True)


def train(kind: str, shards: Path, folder: Path, seconds: int) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    options = {
        "data.shards": shards,
        "trainer.default_root_dir": folder,
        "trainer.max_time": f"00:00:{seconds // 60:02}:{seconds % 60:02}",
    }
    words = [f"--{name}={value}" for name, value in options.items()]
    command = [sys.executable, "-m", "softshadow", "fit", "--config", f"{kind}_cpu", *words]
    subprocess.run(command, check=True, env=os.environ | {"WANDB_MODE": "offline"})
    return folder / "last.ckpt"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/demo"))
    out = parser.parse_args().out

    step("Making a small dataset of procedural shapes")
    softshadow.make_shards(out / "shards", 1000, procedural=40, split=(96, 2, 2))
    sheet = softshadow.inspect_shards(out / "shards").sheet
    step("Training the diffusion model for 90 seconds, and the SDF autoencoder for 20")
    checkpoint = train("ssd", out / "shards", out / "ssd_run", 90)
    sdf_checkpoint = train("sdf", out / "shards", out / "sdf_run", 20)

    step("Photographing a new scene, and reconstructing it three ways")
    rng = np.random.default_rng(7)
    shape, emitter = make_shape("letter", rng), make_sign(DEFAULT_RIG.emitter.pixels, rng)
    occluder = draw_pose(shape, DEFAULT_RIG, rng, Posing((0.16, 0.2), (0, 20), "centre")).apply(shape)
    photo = softshadow.simulate(occluder, emitter, snr=50)
    methods = {
        "known": ("occluder known", {"occluder": occluder}),
        "voxel": ("nothing known: voxels", {"method": "voxel"}),
        "ssd": ("nothing known: brief SSD", {"checkpoint": checkpoint, "sdf_checkpoint": sdf_checkpoint}),
    }
    figure = Figure(figsize=(15, 6), layout="constrained")
    left, right = figure.subfigures(1, 2, width_ratios=(1.2, 4))
    show_image(left.subplots(), photo, "the photo")
    (truth, *columns), truth_points = right.subplots(2, 4).T, occluder.surface_points(20_000)
    show_image(truth[0], emitter, "the hidden scene")
    show_points(truth[1], truth_points, DEFAULT_RIG)
    pages = []
    for (above, below), (name, (title, options)) in zip(columns, methods.items(), strict=True):
        result = softshadow.reconstruct(photo, progress=True, **options)
        pages.append(softshadow.save_reconstruction(result, out / name, title))
        points = result.occluder.surface_points(20_000)
        show_image(above, result.emitter, f"{title}\n{emitter_psnr(result.emitter, emitter):.1f} dB")
        show_points(below, points, DEFAULT_RIG, title=f"placed error {placed_error(points, truth_points):.0f} mm")
    write_figure(out / "demo.png", figure)

    step("The pictures")
    print(f"The data:        {sheet}", *(f"A report:        {page}" for page in pages), sep="\n")
    print(f"All three ways:  {out / 'demo.png'}")


if __name__ == "__main__":
    main()
