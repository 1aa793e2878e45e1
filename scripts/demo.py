"""Simulate one photo of a hidden scene, and recover the scene with the shipped weights. It needs no data."""

import argparse
from pathlib import Path

import numpy as np

import softshadow
from softshadow.factory.emitters import make_sign
from softshadow.factory.shapes import make_shape
from softshadow.geometry.posing import Posing, draw_pose
from softshadow.io.photos import write_array
from softshadow.metrics import emitter_psnr, f_score, placed_error, shape_chamfer
from softshadow.report.figures import summary_figure, write_figure
from softshadow.report.recognition import is_of_reconstruction
from softshadow.runtime.outputs import Outputs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out/demo"))
    parser.add_argument("--shape", default="chair", help="a procedural category")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--force", action="store_true", help="replace files that no demo wrote")
    arguments = parser.parse_args()
    out, rng, rig = arguments.out, np.random.default_rng(arguments.seed), softshadow.load_rig()

    def is_of_a_demo(_: Path) -> bool:
        return (out / "demo.png").exists() and is_of_reconstruction(out / "report.json")

    extras = Outputs("demo", out, ["photo.npy", "demo.png"], force=arguments.force, recognise=is_of_a_demo)
    extras.check()

    print(f"Photographing the shadow of a new {arguments.shape}", flush=True)
    shape, emitter = make_shape(arguments.shape, rng), make_sign(rig.emitter.pixels, rng)
    occluder = draw_pose(shape, rig, rng, Posing(size=(0.17, 0.22))).apply(shape)
    photo = softshadow.simulate(occluder, emitter, snr=50)

    print("Reconstructing from the photo alone", flush=True)
    result = softshadow.reconstruct(photo, progress=True)
    page = softshadow.save_reconstruction(result, out, "The demo", force=arguments.force)
    with extras.writing() as stage:
        write_array(stage / "photo.npy", photo)
        write_figure(stage / "demo.png", summary_figure(result, occluder, emitter))

    found, truth = (mesh.surface_points(2048) for mesh in (result.occluder, occluder))
    print(
        f"Occluder: shape Chamfer {shape_chamfer(found, truth):.4f}, F-score {f_score(found, truth):.2f}, "
        f"placed error {placed_error(found, truth):.0f} mm"
    )
    flat = emitter_psnr(np.ones_like(emitter), emitter)
    print(f"Emitter: {emitter_psnr(result.emitter, emitter):.1f} dB, against {flat:.1f} dB for a flat image")
    print(f"The picture: {out / 'demo.png'}\nThe report:  {page}")


if __name__ == "__main__":
    try:
        main()
    except softshadow.InputError as error:
        raise SystemExit(f"error: {error}") from None
