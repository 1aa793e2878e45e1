"""Three real photographs with no usable rig: each picture, recovered with the other two known.

The photos are Geng and others' NLOS-Passive data: 8-bit, compressed, from an oblique camera with an unknown tone curve.
For each picture, `calibrate` finds the rig and the tone curve from the other two alone, and the default method then
gets all three photos. The scored picture is never given to either.
"""

import argparse
from pathlib import Path

from common import shared_folder

import softshadow
from softshadow import metrics
from softshadow.evaluation import baselines
from softshadow.io.photos import read_emitter

NAMES = "bu", "mushroom", "rgb"
# The published lengths, mirrored into our frame. The published wall is 0.4 m high, which these square photos cannot be:
# its height here, and the region, are rough readings of where the light and the shadow lie in all three photos.
START = softshadow.Rig.from_dict(
    {
        "distance": 1.1,
        "emitter": {"x": (0.29, 0.63), "z": (0.7, 0.894), "pixels": (20, 24)},
        "wall": {"x": (0.07, 1.19), "z": (0.3, 1.1), "pixels": (80, 80)},
        "occluder_region": {"x": (0.22, 0.62), "y": (0.55, 0.79), "z": (0.45, 0.85)},
    }
)
TOLERANCE = 0.1  # metres


def score(name: str, folder: Path, out: Path | None) -> None:
    order = sorted(NAMES, key=lambda other: other == name)
    photos, (*known, hidden) = ([folder / f"{one}_{kind}.png" for one in order] for kind in ("photo", "emitter"))
    found = softshadow.calibrate(
        photos[:2], None, known, START, unknown_occluder=True, tone_curve=True, tolerance=TOLERANCE
    )
    print(
        f"{name}: calibration misfit {found.misfit_before:.1%} to {found.misfit:.1%}, gamma {found.gamma}", flush=True
    )
    result = softshadow.reconstruct(photos, found.rig, same_occluder=True, emitter=known, gamma=found.gamma)[-1]
    truth, pixels = read_emitter(hidden, START), START.emitter.pixels
    guesses = {"ours": result.emitter, "flat": baselines.flat_emitter(pixels), "glow": baselines.glow_emitter(pixels)}
    for label, guess in guesses.items():
        print(
            f"  {label}: {metrics.emitter_psnr(guess, truth):.1f} dB, aligned {metrics.aligned_psnr(guess, truth):.1f}"
        )
    print(f"  misfit {result.misfits.result:.1%}; warnings {[one.cause for one in result.warnings]}", flush=True)
    if out:
        softshadow.save_reconstruction(result, out / name)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)} (default: all)")
    parser.add_argument("--out", type=Path, help="keep the results here")
    arguments = parser.parse_args()
    for each in arguments.names or NAMES:
        score(each, shared_folder() / "captures/tripod", arguments.out)
