"""The paper's experiments (docs/experiments.md). Each is some rows: a method, on some scenes, in some light."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from softshadow.errors import InputError, require
from softshadow.evaluation.cases import Cases, Condition
from softshadow.evaluation.memory import Memory, digest
from softshadow.evaluation.method import Method
from softshadow.evaluation.scenes import procedural_scene, read_capture, reflecting_scene
from softshadow.evaluation.scoring import Evaluation
from softshadow.evaluation.splits import Split, check_count
from softshadow.factory.recipe import MAX_CYCLES_PATHS
from softshadow.factory.shapes import CATEGORIES
from softshadow.factory.synsets import SYNSETS
from softshadow.inverse.pipeline import Reconstructor
from softshadow.io.shards import Sample
from softshadow.rig import Rig, load_rig
from softshadow.runtime.progress import Progress

MAX_CASES = 1000
DEFAULT_PATHS = 1024
_SNRS, _SBRS = (50, 40, 30, 20, 10), (30, 20, 10, 0)
_WIDTHS = 1.0, 1 / 2, 1 / 4, 1 / 8, 1 / 16
_SPREADS = 0.0, 0.2, 0.4  # metres
_CYCLES_WALL = 64
_ALGORITHMS_SBR = 10
_DEFAULT, _ONE_DRAW = "default", "one draw"
# Each row's options, and the row that it differs from by one thing. The paper's dear sampling gets a single draw.
_ADDITIONS: dict[str, tuple[dict[str, Any], str]] = {
    "no refinement": ({"refine": "none"}, _DEFAULT),
    "the paper's locate and solve": ({"refine": "paper"}, _DEFAULT),
    "quick": ({"quick": True}, _DEFAULT),
    "SDF mesh": ({"mesher": "sdf"}, _DEFAULT),
    "Poisson mesh": ({"mesher": "poisson"}, _DEFAULT),
    _ONE_DRAW: ({"draws": 1}, _DEFAULT),
    "one draw, every ancestral step": ({"draws": 1, "sampler": "ancestral", "steps": None}, _ONE_DRAW),
    "one draw, 15,000 points": ({"draws": 1, "points": 15_000}, _ONE_DRAW),
}
_PROCEDURAL = "The shapes are new procedural ones, of the families that the shipped weights trained on."


@dataclass(frozen=True)
class Row:
    """`scenes` gives up to so many cases. `reference` is the row to compare with, by default the first."""

    label: str
    method: Method
    scenes: Callable[[int], list[Sample]]
    condition: Condition = field(default_factory=Condition)
    reference: str | None = None


@dataclass(frozen=True)
class Experiment:
    """`axis` names the quantity that the rows sweep, if they do. `held_out` is given to score by category."""

    title: str
    text: str
    cases: int
    rows: list[Row]
    axis: str | None = None
    held_out: frozenset[str] | None = None


@dataclass(frozen=True)
class Findings:
    """`rows` all show the same cases. `groups` are parts of a lone row, by category."""

    experiment: Experiment
    rows: dict[str, Evaluation]
    groups: dict[str, Evaluation]

    @property
    def references(self) -> dict[str, str]:
        """For each row but the first, the one that it is compared with."""
        first, *others = self.experiment.rows
        return {row.label: row.reference or first.label for row in others}


class Skipped(Exception):
    """An experiment lacks something that it needs. The message says what."""


class Study:
    """What the experiments share: their scenes, SSD's options and the memory. See `run_experiments`."""

    def __init__(
        self,
        memory: Memory,
        progress: Progress,
        *,
        shards: str | Path | None,
        split: str,
        rig: Rig | str | Path | None,
        cases: int | None,
        held_out: Sequence[str],
        capture: str | Path | None,
        capture_checkpoint: str | Path | None,
        variants: Mapping[str, str | Path],
        paths: int,
        options: Mapping[str, Any],
    ) -> None:
        if cases is not None:
            check_count(cases)
        for clash, message in (
            ((cases or 0) > MAX_CASES, f"cases = {cases}: is over the limit of {MAX_CASES}"),
            (not 1 <= paths <= MAX_CYCLES_PATHS, f"paths = {paths}: must be from 1 to {MAX_CYCLES_PATHS}"),
            (shards and rig, "--rig is for the procedural scenes: shards have their own"),
            (capture_checkpoint and not capture, "--capture-checkpoint needs --capture"),
            (
                options.get("method") == "voxel" or "algorithm" in options,
                "each experiment chooses its methods: for the voxel method, give --only voxel,algorithms",
            ),
            *((name in (_DEFAULT, *_ADDITIONS), f"--variant {name}: another row has that name") for name in variants),
        ):
            if clash:
                raise InputError(message)
        self._memory, self._progress, self._cases, self._paths = memory, progress, cases, paths
        self._variants, self._capture_checkpoint = variants, capture_checkpoint
        self._for_voxels = {name: options[name] for name in ("grid", "device", "workers") if name in options}
        self._for_ssd = {name: value for name, value in options.items() if name != "grid"} | {"method": "ssd"}
        self._methods: dict[str, Method] = {}
        self._capture = read_capture(capture) if capture else None
        self._split = Split(shards, split) if shards else None
        self._given_rig = self._split.manifest.rig if self._split else load_rig(rig) if rig else None
        self._origin = f"The scenes are from the {split} split of {shards}." if shards else _PROCEDURAL
        self._held_out = self._resolve(held_out)

    def plan(self, name: str) -> Experiment:
        """Load and check all that an experiment needs, without running it. It may be `Skipped`."""
        return _PLANS[name](self)

    def run(self, name: str, experiment: Experiment) -> Findings:
        rows = {}
        for row in experiment.rows:
            cases = Cases(row.method.rig, row.scenes(self._cases or experiment.cases), row.condition)
            rows[row.label] = row.method.evaluate(cases, self._memory, self._progress, f"{name}: {row.label}")
        first = next(iter(rows.values()))
        return Findings(experiment, rows, {} if experiment.held_out is None else _groups(first, experiment.held_out))

    def unseen(self) -> Experiment:
        text = (
            f"One scene of each shape, at 50 dB. Any category marked as held out was never trained on. {self._origin}"
        )
        rows = [Row("all shapes", self._ssd(), self._scenes)]
        return Experiment("Unseen shapes", text, 64, rows, held_out=self._held_out)

    def snr(self) -> Experiment:
        rows = [Row(f"{snr} dB", self._ssd(), self._scenes, Condition(snr)) for snr in _SNRS]
        return Experiment("Noise", f"White Gaussian noise is added to each photo. {self._origin}", 12, rows, "SNR")

    def sbr(self) -> Experiment:
        rows = [Row("none", self._ssd(), self._scenes)]
        rows += [Row(f"{sbr} dB", self._ssd(), self._scenes, Condition(sbr=sbr)) for sbr in _SBRS]
        text = f"A tinted, sloping background is added to each photo, at 50 dB SNR. {self._origin}"
        return Experiment("Background light", text, 12, rows, "SBR")

    def real_snr(self) -> Experiment:
        return self._real("noise", "SNR", {snr: Condition(snr) for snr in _SNRS[1:]})

    def real_sbr(self) -> Experiment:
        return self._real("background", "SBR", {sbr: Condition(None, sbr) for sbr in _SBRS})

    def hard(self) -> Experiment:
        rows = [Row(f"{width:.0%}", self._ssd(), self._made(procedural_scene, self._rig, width)) for width in _WIDTHS]
        text = (
            "The same picture shrinks toward the emitter's centre, so the shadow grows harder. Most of the frame is "
            f"then black, so an emitter's scores compare only within a row. {_PROCEDURAL}"
        )
        return Experiment("Hard shadows", text, 8, rows, "width of the light, as a share of the emitter")

    def reflecting(self) -> Experiment:
        if lack := _lack("bpy"):
            raise Skipped(lack)
        rig = self._rig.replace(wall={"pixels": [min(side, _CYCLES_WALL) for side in self._rig.wall.pixels]})
        rows = [
            Row(f"{spread:g} m", self._ssd(rig), self._made(reflecting_scene, rig, spread, self._paths))
            for spread in _SPREADS
        ]
        text = (
            "Three lit, matte objects take the emitter's place, at ever more different depths. Cycles follows "
            f"{self._paths} paths to each of {rig.wall.pixels[0]} × {rig.wall.pixels[1]} wall pixels, which leaves "
            "noise of its own. The emitter's truth is only approximate: the objects' unshaded colours, as seen from "
            f"the occluder region's centre. {_PROCEDURAL}"
        )
        return Experiment("Reflecting objects", text, 4, rows, "depth from the first object to the last")

    def voxel(self) -> Experiment:
        rows = [Row("SSD", self._ssd(), self._scenes), Row("voxel method", self._voxels(self._rig), self._scenes)]
        return Experiment("SSD beside the voxel method", f"Both see the same photos, at 50 dB. {self._origin}", 6, rows)

    def algorithms(self) -> Experiment:
        rows = [
            Row(
                f"Algorithm {number}{light}",
                self._voxels(self._rig, algorithm=f"paper-{number}"),
                self._scenes,
                Condition(sbr=sbr),
                f"Algorithm 1{light}" if number == 2 else None,
            )
            for light, sbr in (("", None), (f", {_ALGORITHMS_SBR} dB SBR", _ALGORITHMS_SBR))
            for number in (1, 2)
        ]
        text = f"Algorithm 1 estimates a background, and Algorithm 2 neglects it. {self._origin}"
        return Experiment("Algorithm 1 beside Algorithm 2", text, 3, rows)

    def additions(self) -> Experiment:
        text = f"Each row changes one thing: an option, or the network. {self._origin}"
        rows = [Row(_DEFAULT, self._ssd(), self._scenes)]
        for label, (changes, reference) in _ADDITIONS.items():
            if changes.get("mesher") == "poisson" and (lack := _lack("open3d")):
                self._progress.say(f"Skipped the row {label}: {lack}")
                text += " There is no Poisson mesh, since Open3D was not installed."
            else:
                rows.append(Row(label, self._ssd(**changes), self._scenes, reference=reference))
        # Variants are seldom trained as long as the default, so the first stands in for it.
        for index, (name, path) in enumerate(self._variants.items()):
            reference = next(iter(self._variants)) if index else _DEFAULT
            rows.append(Row(name, self._ssd(checkpoint=path), self._scenes, reference=reference))
        return Experiment("What each addition gains", text, 12, rows)

    def _real(self, added: str, axis: str, conditions: Mapping[int, Condition]) -> Experiment:
        if self._capture is None:
            raise Skipped("it needs a real photograph, as --capture DIR")
        rig, capture = self._capture
        checkpoint = self._capture_checkpoint or self._for_ssd.get("checkpoint")
        if self._capture_checkpoint or Reconstructor(rig, None, checkpoint).networks:
            method, said = self._ssd(rig, checkpoint=checkpoint), f"SSD, with {checkpoint or 'the shipped weights'}"
        else:
            method = self._voxels(rig)
            said = "the voxel method, since the weights cannot serve its rig and no --capture-checkpoint was given"

        def draws(count: int) -> list[Sample]:
            return [replace(capture, key=f"{capture.key}_{draw}") for draw in range(count)]

        rows = [Row("as taken", method, draws, Condition(None))]
        rows += [Row(f"{level} dB", method, draws, condition) for level, condition in conditions.items()]
        text = (
            f"The photograph {capture.key} is reconstructed by {said}. Each case is another draw of the added {added}, "
            "so the errors say nothing of other scenes."
        )
        return Experiment(f"A real photograph with added {added}", text, 3, rows, f"{axis} of what is added")

    @cached_property
    def _rig(self) -> Rig:
        """As in `reconstruct`, a checkpoint brings its own."""
        return self._given_rig or self._method(None, self._for_ssd).rig

    def _ssd(self, rig: Rig | None = None, **changes: Any) -> Method:
        options = self._for_ssd | changes
        # A row's choice leaves out the user's options that belong to another.
        unused = ["prior", "weight"] * (changes.get("refine", "paper") != "paper")
        unused += ["sdf_checkpoint"] * (changes.get("mesher", "sdf") != "sdf")
        return self._method(rig or self._rig, {name: options[name] for name in options if name not in unused})

    def _voxels(self, rig: Rig, **changes: Any) -> Method:
        return self._method(rig, self._for_voxels | {"method": "voxel"} | changes)

    def _method(self, rig: Rig | None, options: dict[str, Any]) -> Method:
        key = digest([rig and rig.to_dict(), {name: repr(value) for name, value in options.items()}])
        if key not in self._methods:
            self._methods[key] = Method(rig, timed=True, **options)
        return self._methods[key]

    def _scenes(self, count: int) -> list[Sample]:
        return self._split.distinct(count) if self._split else self._made(procedural_scene, self._rig)(count)

    def _made(self, scene: Callable[..., Sample], rig: Rig, *light: Any) -> Callable[[int], list[Sample]]:
        return partial(self._make, lambda number: scene(rig, number, self._memory, *light))

    def _make(self, scene: Callable[[int], Sample], count: int) -> list[Sample]:
        return list(map(scene, self._progress.over(range(count), "making scenes", "scene")))

    def _resolve(self, held_out: Sequence[str]) -> frozenset[str]:
        known = set(self._split.listing.categories if self._split else CATEGORIES)
        recorded = self._split.manifest.recipe.get("hold_out", ()) if self._split else ()
        names = frozenset(name if name in known else SYNSETS.get(name, name) for name in held_out or recorded)
        if held_out and (unknown := sorted(names - known)):
            raise InputError(
                f"--held-out: no scene has the category {unknown[0]!r}; there are {', '.join(sorted(known))}"
            )
        return names


_PLANS = {
    "unseen": Study.unseen,
    "snr": Study.snr,
    "sbr": Study.sbr,
    "real-snr": Study.real_snr,
    "real-sbr": Study.real_sbr,
    "hard": Study.hard,
    "reflecting": Study.reflecting,
    "voxel": Study.voxel,
    "algorithms": Study.algorithms,
    "additions": Study.additions,
}
NAMES = tuple(_PLANS)


def chosen(only: Iterable[str]) -> list[str]:
    """The experiments to run, in the order given; with none, all."""
    names = list(dict.fromkeys(only))
    if unknown := [name for name in names if name not in NAMES]:
        raise InputError(f"--only: no experiment is named {unknown[0]!r}; there are {', '.join(NAMES)}")
    return names or list(NAMES)


def _lack(module: str) -> str | None:
    """How to get a module of the factory, if it is missing."""
    try:
        require(module, "factory")
    except InputError as error:
        return str(error)
    return None


def _groups(evaluation: Evaluation, held_out: frozenset[str]) -> dict[str, Evaluation]:
    """The held-out categories together, the others together, and then each category."""
    present = sorted({case.truth.meta["category"] for case in evaluation.cases})
    groups = {}
    if held_out.intersection(present) and set(present) - held_out:
        groups = {"held-out categories": set(held_out), "other categories": set(present) - held_out}
    for category in sorted(present, key=lambda category: category not in held_out):
        groups[f"{category} (held out)" if category in held_out else category] = {category}
    return {
        label: replace(evaluation, cases=[case for case in evaluation.cases if case.truth.meta["category"] in members])
        for label, members in groups.items()
    }
