"""Adapting trained weights to another rig: simulate scenes in it, and fine-tune."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from softshadow.errors import InputError, require
from softshadow.factory.folder import RECORD as SHARDS_RECORD
from softshadow.factory.run import make_shards
from softshadow.factory.shapes import make_shape
from softshadow.geometry.posing import Placing, Posing, tightest_pose
from softshadow.io.checkpoints import export_weights, read_checkpoint, shipped
from softshadow.io.shards import measure, read_manifest
from softshadow.models.loading import load_ssd
from softshadow.rig import Rig, load_rig
from softshadow.runtime.atomic import write_json, write_text
from softshadow.runtime.outputs import Outputs
from softshadow.runtime.progress import Progress
from softshadow.training.dataset import ShardDataset
from softshadow.training.folder import BEST, LAST, RunFiles, is_of_a_run, locked
from softshadow.training.gain import measure_gain

WEIGHTS, SCORES, SCORES_VERSION = "ssd.ckpt", "adapt.json", 1
_START = "start.sha256"  # in the run's folder: the digests of the weights that it began from, and of its shards
_SPLIT = 98, 2, 0  # 20 of the default 1,000 shapes are kept for the scores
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
    workers: int | None = None,
    force: bool = False,
    progress: bool = False,
) -> Path:
    """Fine-tune the shipped weights, or a `checkpoint`, on `count` scenes simulated for `rig`. Return the new weights.

    `size` bounds the occluder's longest side in metres; a narrow range helps. `out` keeps the shards and the run, so
    the same call resumes, and more `steps` extend it. Another `checkpoint`, or fewer `steps`, train afresh on the same
    shards. `out`/adapt.json gives the scores before and after, and whether the weights `gained`. `workers` processes
    simulate the scenes; `force` replaces other shards in `out`, and files that are not ours.
    """
    require("lightning", "train")
    if steps < 1:
        raise InputError(f"steps = {steps}: must be at least 1")
    out, start, report = Path(out), Path(checkpoint or shipped("ssd")), Progress(progress)
    inputs = [rig, start]
    rig = training_rig(load_rig(rig), load_ssd(checkpoint).rig)
    longest = float((rig.occluder_region.high - rig.occluder_region.low).max())
    size = size or (round(_SIZES[0] * longest, 4), round(_SIZES[1] * longest, 4))
    # Remembered, since the run that vouches for earlier weights may be gone by the time that they are replaced.
    outputs = Outputs("adapt", out, [WEIGHTS, SCORES], inputs, force, recognise=cache(_is_adapted))
    outputs.check()
    RunFiles(out / "run", inputs, force).check()
    Outputs("adapt", out / "run", [_START], inputs, force, recognise=_holds_digests).check()

    with locked(out):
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
            split=_split_of(out / "shards"),
            seed=seed,
            workers=workers,
            force=force,
            progress=progress,
        )

        from softshadow.training.run import fit  # Lightning takes seconds to import

        start_from = str(start.resolve()) if checkpoint else "shipped"
        options = {
            "model.init_args.start_from": start_from,
            "model.init_args.optimiser.cooldown": [steps // 2, steps],
            "data.shards": (out / "shards").resolve(),
            "trainer.default_root_dir": (out / "run").resolve(),
            "trainer.max_steps": steps,
            "trainer.enable_progress_bar": progress,
            "seed_everything": seed,
            "ckpt_path": "last",
        }
        _drop_other_run(out / "run", start, start_from, out / "shards", steps, report)
        flags = [f"--{name}={value}" for name, value in options.items()]
        last = fit(["--config", "ssd_adapt", *flags, *(["--force"] if force else [])])
        with outputs.writing() as stage:
            export_weights(last, stage / WEIGHTS, "ssd")
            gain = measure_gain(
                start, stage / WEIGHTS, ShardDataset(out / "shards", "val", cache=out / "run/cache"), report
            )
            write_json(stage / SCORES, {"version": SCORES_VERSION, "steps": steps, **gain})
    return out / WEIGHTS


def _drop_other_run(folder: Path, start: Path, start_from: str, shards: Path, steps: int, report: Progress) -> None:
    """Remove the checkpoints of a run that this one cannot continue, or it would pass for this one's result."""
    trained = read_manifest(shards).splits["train"].shards
    digests = [measure(start)[1], *(shard.sha256 for shard in trained)]
    with locked(folder):
        cause = None
        if is_of_a_run(folder / LAST):
            header = read_checkpoint(folder / LAST, "ssd")[0]
            if (folder / _START).is_file():
                is_same_start = (folder / _START).read_text().split() == digests
            else:  # release 0.1.0 kept only the path, and shipped another network
                is_same_start = (
                    header.config["model"]["init_args"].get("start_from") == start_from
                    and load_ssd(folder / LAST).settings == load_ssd(start).settings
                    and all((shards / each.path).stat().st_mtime <= (folder / LAST).stat().st_mtime for each in trained)
                )
            if not is_same_start:
                cause = "began from other weights or other scenes"
            elif header.steps >= steps and header.config["trainer"]["max_steps"] != steps:
                cause = f"was one of {header.config['trainer']['max_steps']:,} steps"
        if cause:
            report.say(f"The run in {folder} {cause}, so training starts afresh")
        if cause or not is_of_a_run(folder / LAST):  # a file that is not a run's is here only by `force`
            for name in BEST, LAST:
                (folder / name).unlink(missing_ok=True)
        write_text(folder / _START, "\n".join(digests) + "\n")


def _holds_digests(path: Path) -> bool:
    return bool(re.fullmatch(r"([0-9a-f]{64}\n)+", path.read_text()))


def _split_of(shards: Path) -> Sequence[float]:
    """Shards that release 0.1.0 began keep its smaller validation split."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return tuple(json.loads((shards / SHARDS_RECORD).read_bytes())["recipe"]["split"])
    return _SPLIT


def _is_adapted(path: Path) -> bool:
    """Whether these are weights that release 0.1.0 exported from the run beside them."""
    header, contents = read_checkpoint(path, "ssd")
    is_for_shards = not header.rig.differences(read_manifest(path.parent / "shards").rig)
    last = read_checkpoint(path.parent / "run" / LAST, "ssd")[0]
    return is_for_shards and "optimizer_states" not in contents and header.steps <= last.steps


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
