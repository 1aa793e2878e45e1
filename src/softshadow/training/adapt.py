"""Adapting trained weights to another rig: simulate scenes in it, and fine-tune."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from softshadow.errors import InputError, require
from softshadow.factory.run import make_shards
from softshadow.factory.shapes import make_shape
from softshadow.geometry.posing import Placing, Posing, tightest_pose
from softshadow.io.checkpoints import export_weights
from softshadow.models.loading import load_ssd
from softshadow.rig import Rig, load_rig

_SIZES = 0.3, 0.9  # of the region's longest side
_EMITTERS = ("sketch", "sketch", "sketch", "sign", "sign", "sign", "photograph", "collage", "collage")
_EMITTER_SIDE = 36


def adapt(
    rig: Rig | str | Path,
    out: str | Path,
    *,
    size: tuple[float, float] | None = None,
    meshes: str | Path | Sequence[str | Path] = (),
    procedural: int = 1000,
    count: int = 24_000,
    steps: int = 1500,
    checkpoint: str | Path | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Path:
    """Fine-tune the shipped weights, or a `checkpoint`, on `count` scenes simulated for `rig`. Return the new weights.

    `size` bounds the occluder's longest side in metres; a narrow range helps. `out` keeps the shards and the run, so
    the same call resumes.
    """
    require("lightning", "train")
    if steps < 1:
        raise InputError(f"steps = {steps}: must be at least 1")
    out, rig = Path(out), training_rig(load_rig(rig), load_ssd(checkpoint).rig)
    longest = float((rig.occluder_region.high - rig.occluder_region.low).max())
    size = size or (round(_SIZES[0] * longest, 4), round(_SIZES[1] * longest, 4))
    make_shards(
        out / "shards",
        count,
        rig=rig,
        meshes=meshes,
        procedural=procedural,
        size=size,
        placing=placing_for(rig, float(np.mean(size))),
        emitters=_EMITTERS,
        emitters_per_mask=6,
        samples=2,
        split=(99.5, 0.5, 0),
        seed=seed,
        progress=progress,
    )

    from softshadow.training.run import fit  # Lightning takes seconds to import

    options = {
        "model.init_args.start_from": Path(checkpoint).resolve() if checkpoint else "shipped",
        "model.init_args.optimiser.cooldown": [steps // 2, steps],
        "data.shards": (out / "shards").resolve(),
        "trainer.default_root_dir": (out / "run").resolve(),
        "trainer.max_steps": steps,
        "trainer.enable_progress_bar": progress,
        "seed_everything": seed,
        "ckpt_path": "last",
    }
    last = fit(["--config", "ssd_adapt", *(f"--{name}={value}" for name, value in options.items())])
    export_weights(last, out / "ssd.ckpt", "ssd")
    return out / "ssd.ckpt"


def training_rig(rig: Rig, trained: Rig) -> Rig:
    """The rig with no more pixels than the network reads, and without what reconstruction removes from a photo."""
    wall = {"pixels": trained.wall.pixels, "vignetting": 0, "colour_mix": np.eye(3).tolist()}
    return rig.replace(wall=wall, emitter={"pixels": [min(side, _EMITTER_SIDE) for side in rig.emitter.pixels]})


def placing_for(rig: Rig, size: float) -> Placing:
    """Whole shadows, if the wall has room for that of a ball of this size."""
    with suppress(InputError):
        tightest_pose(make_shape("ball", np.random.default_rng(0)), rig, Posing((size, size)))
        return "shadow"
    return "region"
