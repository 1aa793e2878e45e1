"""Every inversion on the published captures, with default options, through the command as a user runs it.

Nothing is tuned on these. Each line gives the command's time and peak memory, and its scores beside blind guesses.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from common import shared_folder

from softshadow import metrics
from softshadow.evaluation import baselines
from softshadow.io.meshes import read_mesh, write_mesh
from softshadow.rig import load_rig

MESHES = {"chair": "occluder.obj", "gate": "occluder.stl"}
RUNS = {
    "chair-known": "--occluder {mesh}",
    "gate-known": "--occluder {mesh}",
    "chair-tikhonov": "--occluder {mesh} --prior tikhonov",
    "chair-locate": "--occluder {centred} --locate",
    "chair-fit-size": "--occluder {centred} --locate --fit-size",
    "gate-voxel": "--method voxel",
    "chair-voxel": "--method voxel",
    "gate-fine-grid": "--method voxel --grid 64 8 64",
    "gate-paper-1": "--method voxel --algorithm paper-1",
    "gate-paper-2": "--method voxel --algorithm paper-2",
    "chair-calibrate": "",
}


def softshadow(*words: object) -> str:
    """Run a command, and say what it cost."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "softshadow", *map(str, words)], stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: softshadow {words}")
    seconds = f"{time.perf_counter() - start:.0f} s ({usage.ru_utime + usage.ru_stime:.0f} s of processor)"
    return f"{seconds}, {usage.ru_maxrss / 2**20:.2f} GB"


def reconstruct(name: str, out: Path) -> str:
    capture = name.split("-")[0]
    folder = shared_folder() / "captures" / capture
    rig, mesh, emitter = (
        load_rig(folder / "rig.yaml"),
        read_mesh(folder / MESHES[capture]),
        np.load(folder / "emitter.npy"),
    )
    write_mesh(out / "centred.ply", mesh.placed(np.zeros(3)))
    words = [word.format(mesh=folder / MESHES[capture], centred=out / "centred.ply") for word in RUNS[name].split()]
    cost = softshadow("reconstruct", folder / "photo.npy", "--rig", folder / "rig.yaml", "--out", out, *words)

    guesses = (
        np.load(out / "emitter.npy"),
        baselines.flat_emitter(rig.emitter.pixels),
        baselines.glow_emitter(rig.emitter.pixels),
    )
    text = "emitter {:.2f} dB (flat {:.1f}, glow {:.1f})".format(
        *(metrics.emitter_psnr(one, emitter) for one in guesses)
    )
    report = json.loads((out / "report.json").read_text())
    if "--locate" in words:
        errors = 1000 * (report["occluder"]["centre"] - mesh.centre)
        text += f"; off by {errors.round(1)} = {np.linalg.norm(errors):.1f} mm"
        text += f", size by {1000 * (report['occluder']['size'] - mesh.size):.1f} mm"
    elif "voxel" in words and report["occluder"]:
        truth = mesh.surface_points(baselines.SCORED_POINTS)
        clouds = read_mesh(out / "occluder.ply").surface_points(len(truth), seed=1), baselines.ellipsoid_points(rig)
        for label, score in ("F-score", metrics.f_score), ("placed error", metrics.placed_error):
            text += "; {} {:.2f} (ellipsoid {:.2f})".format(label, *(score(cloud, truth) for cloud in clouds))
    return f"{text}; warnings {[doubt['cause'] for doubt in report['warnings']]}; {cost}"


def calibrate(out: Path) -> str:
    folder = shared_folder() / "captures" / "chair"
    scene = (
        "--rig",
        folder / "rig_tape.yaml",
        "--occluder",
        folder / "occluder_tape.obj",
        "--emitter",
        folder / "emitter.npy",
    )
    return softshadow("calibrate", folder / "photo.npy", *scene, "--out", out / "rig.yaml")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", metavar="RUN", help=f"of {', '.join(RUNS)} (default: all)")
    parser.add_argument("--out", type=Path, help="keep the results here")
    arguments = parser.parse_args()
    with TemporaryDirectory() as scratch:
        for name in arguments.runs or RUNS:
            out = (arguments.out or Path(scratch)) / name
            print(f"== {name}: {reconstruct(name, out) if RUNS[name] else calibrate(out)}", flush=True)


if __name__ == "__main__":
    main()
