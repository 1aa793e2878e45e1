"""The physics inversions on simulated scenes that no constant was chosen on."""

import argparse
import time
from collections import Counter
from collections.abc import Callable

import numpy as np
import torch
from scenes import HELD_OUT, RIGS, Scene, make_scene, mismeasured
from tqdm import tqdm

from softshadow import Rig, calibrate, metrics, reconstruct, simulate
from softshadow.evaluation import baselines
from softshadow.inverse.diagnostics import check_photo
from softshadow.inverse.emitter import solve_emitter
from softshadow.inverse.measurement import Measurement
from softshadow.inverse.priors import minimise_variation
from softshadow.physics import sensor
from softshadow.physics.operator import Physics, samples_for


def plain_variation(matrix: torch.Tensor, scene: Scene, snr: float) -> float:
    """The best PSNR of non-negative TV on each channel, with every pixel trusted alike, over a range of weights."""
    matrix, photo = matrix.double(), scene.photo.double().flatten(0, 1)
    noise = float(photo.square().mean()) * 10 ** (-snr / 10)
    gram, target, pixels = matrix.T @ matrix / noise, matrix.T @ photo / noise, scene.rig.emitter.pixels

    def psnr(weight: float) -> float:
        channels = [minimise_variation(gram, target[:, [channel]], pixels, weight, steps=80) for channel in range(3)]
        return float(metrics.emitter_psnr(torch.cat(channels, dim=1).view(*pixels, 3), scene.emitter))

    # Climb in steps of two, from the middle of the range, until both neighbours are worse.
    scores, best = {0: psnr(16)}, 0
    while unseen := [step for step in (best - 1, best + 1) if step not in scores and abs(step) < 10]:
        scores |= {step: psnr(16 * 2.0**step) for step in unseen}
        best = max(scores, key=scores.__getitem__)
    return scores[best]


def emitters(count: int) -> None:
    print("SNR   ours   plain TV at its best weight   least gain   seconds")
    for snr in 20, 30, 40, 50, 60:
        rows = []
        for number in range(count):
            scene, start = make_scene(HELD_OUT + snr + number, snr=snr), time.perf_counter()
            matrix = Physics(scene.rig, samples_for(scene.rig)).matrix(scene.occluder)
            found = solve_emitter(Measurement.of(scene.rig, scene.photo), matrix)
            ours = float(metrics.emitter_psnr(found.emitter, scene.emitter))
            seconds, plain = time.perf_counter() - start, plain_variation(matrix, scene, snr)
            rows.append((ours, plain, seconds))
        (ours, plain, seconds), least = np.mean(rows, axis=0), min(row[0] - row[1] for row in rows)
        print(f"{snr:3} {ours:6.1f} {plain:29.1f} {least:12.1f} {seconds:9.1f}", flush=True)


def places(count: int) -> None:
    for kind in "clean", "with faults", "size free", "half outside the region":
        rows, causes = [], []
        for number in range(count if kind == "clean" else count // 2):
            scene = make_scene(HELD_OUT + 100 + number, faults=kind == "with faults")
            rig, truth, start = scene.rig, scene.occluder, time.perf_counter()
            if kind == "half outside the region":
                rig = rig.replace(occluder_region={"x": (truth.centre[0], truth.centre[0] + 0.38)})
            found = reconstruct(
                scene.photo, rig, occluder=truth.placed(np.zeros(3)), locate=True, fit_size=kind == "size free"
            )
            errors = abs(found.occluder.centre - truth.centre)
            covered = np.mean(errors < 2 * np.array([found.uncertainty[axis] for axis in "xyz"]))
            size = abs(found.occluder.size / truth.size - 1)
            rows.append((1000 * np.linalg.norm(errors), covered, size, time.perf_counter() - start))
            causes += [doubt.cause for doubt in found.warnings]
        distances, covered, sizes, seconds = np.array(rows).T
        print(
            f"{kind}, {len(rows)} scenes: median {np.median(distances):.1f} mm, worst {distances.max():.0f} mm, "
            f"size {np.median(sizes):.1%}; {covered.mean():.0%} of coordinates within two deviations; "
            f"{seconds.mean():.0f} s; warnings {dict(Counter(causes))}",
            flush=True,
        )


def flat_frames(count: int) -> None:
    """A known occluder, under a camera's faults. The flat and the dark frame are as noisy as the photo."""
    print("dB: the photo alone; with a dark frame; with a flat; with both; with both, the flat at 0.3 of the exposure")
    rows = []
    for number in range(count):
        scene = make_scene(HELD_OUT + 500 + number, snr=300)
        generator, rig = torch.Generator().manual_seed(number), scene.rig
        mottle = sensor.add_vignetting(sensor.add_mottle(torch.ones_like(scene.photo), generator=generator))
        bare = torch.from_numpy(simulate(None, np.ones_like(scene.emitter), rig))
        light, white = (sensor.add_crosstalk(mottle * each) for each in (scene.photo, bare))
        stray = sensor.add_background(light, sensor.FAULTY_SBR, generator) - light
        photo, flat = (sensor.add_noise(each, sensor.FAULTY_SNR, generator) + stray for each in (light, white))
        dark = sensor.add_noise(light, sensor.FAULTY_SNR, generator) - light + stray
        frames = {}, {"dark": dark}, {"flat": flat}, {"dark": dark, "flat": flat}, {"dark": dark, "flat": 0.3 * flat}
        found = (reconstruct(photo, rig, occluder=scene.occluder, **each).emitter for each in frames)
        rows.append([float(metrics.emitter_psnr(emitter, scene.emitter)) for emitter in found])
        print(np.round(rows[-1], 1), flush=True)
    gains = np.array(rows) - np.array(rows)[:, :1]
    print("gain", gains.mean(axis=0).round(2), "±", (gains.std(axis=0, ddof=1) / count**0.5).round(2))


def calibration(count: int) -> None:
    print("errors before, then after: view exponents, vignetting, colour mix, edges in mm (root mean square); misfit")
    for number in range(count):
        scene = make_scene(HELD_OUT + 400 + 3 * number, "narrow" if number % 2 else "default")
        true = mismeasured(scene.rig, np.random.default_rng(number))
        photo = simulate(scene.occluder, scene.emitter, true, samples=5, snr=50)
        found = calibrate(photo, scene.occluder, scene.emitter, scene.rig)
        for rig, misfit in (scene.rig, found.misfit_before), (found.rig, found.misfit):
            errors = [
                np.sqrt(np.mean((ours - theirs) ** 2)) for ours, theirs in zip(*map(_values, (rig, true)), strict=True)
            ]
            print(np.round(errors, 3), f"{misfit:.2%}", end="   ")
        print(len(found.warnings), "warnings", flush=True)


def _values(rig: Rig) -> list[np.ndarray]:
    mix, exponents = np.array(rig.wall.colour_mix), [value for _, value in rig.emitter.view_exponents]
    edges = 1000 * np.array([rig.emitter.x, rig.emitter.z, rig.wall.x, rig.wall.z])
    return [np.array(exponents), np.array(rig.wall.vignetting), mix * 3 / mix.sum(), edges]


def voxels(count: int) -> None:
    print("depth off the middle, mm; F-score (ellipsoid); placed error (ellipsoid); emitter dB (flat, glow); warnings")
    rows = []
    for number in range(count):
        scene = make_scene(HELD_OUT + 200 + number)
        result, truth = reconstruct(scene.photo, method="voxel"), scene.occluder.surface_points(baselines.SCORED_POINTS)
        clouds = result.occluder.surface_points(len(truth), seed=1), baselines.ellipsoid_points(scene.rig)
        pixels = scene.rig.emitter.pixels
        pictures = result.emitter, baselines.flat_emitter(pixels), baselines.glow_emitter(pixels)
        row = [1000 * abs(scene.occluder.centre - scene.rig.occluder_region.centre)[1]]
        row += [float(score(cloud, truth)) for score in (metrics.f_score, metrics.placed_error) for cloud in clouds]
        rows.append(row + [float(metrics.emitter_psnr(picture, scene.emitter)) for picture in pictures])
        print(np.round(rows[-1], 2), [doubt.cause for doubt in result.warnings], flush=True)
    print("mean", np.mean(rows, axis=0).round(2))


def warnings(count: int) -> None:
    """The checks of the photo, with a known occluder, and with the true one standing in for an estimate."""
    caught: Counter[tuple[str, bool]] = Counter()
    for number in tqdm(range(count), leave=False, disable=None):
        name, other = (list(RIGS)[(number // 3 + step) % 3] for step in (0, 1))
        how = HELD_OUT + 300 + number, name, (50, 40, 25, 50, 40)[number % 5], number % 2 == 1
        scene = make_scene(*how)
        rig, photo = scene.rig, scene.photo
        cases = {
            "false alarm": (rig, photo),
            "no shadow": (rig, make_scene(*how, shadow=False).photo),
            "mirrored": (rig, photo.flip(1)),
            "upside down": (rig, photo.flip(0)),
            "wrong rig": (RIGS[other].replace(wall={"pixels": rig.wall.pixels}), photo),
            "wrong rig: falloff": (rig.replace(emitter={"falloff": "quartic"}), photo),
            "wrong rig: wall 10 cm aside": (rig.replace(wall={"x": np.add(rig.wall.x, 0.1).tolist()}), photo),
        }
        for case, (believed, seen) in cases.items():
            for known in True, False:
                causes = [doubt.cause for doubt in check_photo(Measurement.of(believed, seen), scene.occluder, known)]
                caught[case, known] += bool(causes) if case == "false alarm" else case.split(":")[0] in causes
    print(f"{count} scenes{'occluder known':>36}{'not known':>12}")
    for case in cases:
        print(f"{case:30}{caught[case, True] / count:15.0%}{caught[case, False] / count:12.0%}")


BENCHMARKS: dict[str, tuple[Callable[[int], None], int]] = {
    "emitters": (emitters, 3),
    "places": (places, 8),
    "flat": (flat_frames, 6),
    "calibration": (calibration, 3),
    "voxels": (voxels, 6),
    "warnings": (warnings, 60),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmark", choices=BENCHMARKS)
    parser.add_argument("--scenes", type=int)
    arguments = parser.parse_args()
    run, scenes = BENCHMARKS[arguments.benchmark]
    np.set_printoptions(suppress=True, linewidth=120)
    run(arguments.scenes or scenes)
