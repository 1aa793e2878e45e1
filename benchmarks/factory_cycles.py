"""Cycles against the fast engine on five varied scenes, with no fitted gain. Targets: 2%, and 5% on the shadow alone.

The shadow alone is the photo minus the fast engine's unshadowed wall, so all of Cycles' noise counts against it.
"""

import argparse
import time

import numpy as np
from numpy.linalg import norm

from softshadow import simulate
from softshadow.factory.emitters import make_photograph, make_sign
from softshadow.factory.shapes import make_shape
from softshadow.geometry.posing import draw_pose
from softshadow.rig import DEFAULT_RIG

MONITOR = {
    "emitter": {"pixels": (29, 36), "view_exponents": {"horizontal": 2, "vertical": 6}},
    "wall": {"vignetting": 0.33, "colour_mix": ((1, 0.3, 0), (0.1, 0.9, 0.2), (0, 0.3, 0.7))},
}
SCENES = (
    ("chair", make_sign, "default", {}),
    ("lamp", make_photograph, "default", {}),
    ("ball", make_sign, "quartic", {"emitter": {"falloff": "quartic"}}),
    ("letter", make_photograph, "monitor and lens", MONITOR),
    ("shelf", make_sign, "far, wide wall", {"distance": 1.5, "wall": {"x": (0.0, 1.6)}}),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--side", type=int, default=48, help="wall pixels a side; the noise of each does not depend on it"
    )
    parser.add_argument("--paths", type=int, default=4096)
    arguments = parser.parse_args()
    for number, (category, make_emitter, title, changes) in enumerate(SCENES):
        rig, rng = (
            DEFAULT_RIG.replace(**changes).replace(wall={"pixels": (arguments.side,) * 2}),
            np.random.default_rng(number),
        )
        shape, emitter = make_shape(category, rng), make_emitter(rig.emitter.pixels, rng)
        occluder = draw_pose(shape, rig, rng).apply(shape)
        fast, unshadowed = (simulate(thing, emitter, rig, samples=8) for thing in (occluder, None))
        start = time.perf_counter()
        cycles = simulate(occluder, emitter, rig, engine="blender", paths=arguments.paths)
        error, kind = norm(cycles - fast), make_emitter.__name__.removeprefix("make_")
        print(
            f"{category}, {kind}, {title}: misfit {error / norm(fast):.2%}, "
            f"on the shadow alone {error / norm(fast - unshadowed):.2%}, in {time.perf_counter() - start:.0f} s"
        )


if __name__ == "__main__":
    main()
