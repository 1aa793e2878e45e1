"""The blind method's accuracy, warnings and speed, paired with an earlier release's on the same photos.

    python benchmarks/targets.py DIR --release CHECKOUT                  # every condition
    python benchmarks/targets.py DIR --release CHECKOUT clean=12 faults  # some, with other counts of cases

Each condition leaves its tables in DIR/NAME.md, and a contact sheet in DIR/NAME.png. Scenes and answers stay in DIR, so
a run resumes, a larger count goes on, and the release answers only once. `speed` and `busy` are never cached.
"""

import argparse
import operator
import re
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import torch
import trimesh
import yaml
from checkouts import Checkout
from common import shared_folder
from held_out import RIGS, HeldOut
from trials import Given, Trial, draw_sheet, mesh_of, run_trial, score_table, share, trust_table, write_sheet

from softshadow import Mesh, load_rig, metrics, simulate
from softshadow.evaluation.baselines import SCORED_POINTS
from softshadow.evaluation.cases import FAULTY, Cases, Condition
from softshadow.evaluation.memory import Memory
from softshadow.evaluation.scenes import read_capture
from softshadow.io.shards import Sample
from softshadow.physics.sensor import add_noise
from softshadow.report import pictures
from softshadow.report.scores import Table, as_markdown, as_text
from softshadow.report.shading import mesh_picture
from softshadow.runtime.atomic import write_text
from softshadow.runtime.progress import Progress
from softshadow.runtime.threads import single_threaded

Tables = Iterator[Table]
_CAPTURES = {
    "chair": ("chair", "rig.yaml", "occluder"),
    "chair, by tape": ("chair", "rig_tape.yaml", "occluder_tape"),
    "gate": ("gate", "rig.yaml", "occluder"),
}


@dataclass(frozen=True)
class Bench:
    """`checkouts` has the release before ours. A condition that ours alone can meet uses the last."""

    out: Path
    checkouts: list[Checkout]
    scenes: HeldOut
    memory: Memory

    def clean(self, count: int) -> Tables:
        """50 dB."""
        return self._paired("clean", [self._cases(count)])

    def faults(self, count: int) -> Tables:
        """A camera's faults."""
        return self._paired("faults", [self._cases(count, FAULTY)])

    def noisy(self, count: int) -> Tables:
        """20 dB SNR and 10 dB SBR."""
        return self._paired("noisy", [self._cases(count, Condition(20, 10))])

    def quick(self, count: int) -> Tables:
        """`--quick`, at 50 dB."""
        return self._paired("quick", [self._cases(count)], lambda _: {"quick": True})

    def rigs(self, count: int) -> Tables:
        """So many scenes in each of four other rigs, at 50 dB."""
        each = {name: self.scenes.cases(name, count) for name in RIGS}
        yield from self._paired("rigs", list(each.values()))
        for name, cases in each.items():
            table = score_table(self._trials(name, [cases]), cases.condition.snr)
            yield [[name, *table[0][1:]], *table[1:]]

    def several(self, count: int) -> Tables:
        """Four photos of one occluder against the first alone. Both are scored by the first picture."""
        several = self.scenes.cases("several", count)
        stacks = {case.key: case.photo for case in several.seen()}
        firsts = [replace(case, photo=case.photo[0], emitter=case.emitter[0]) for case in several.samples]
        cases = replace(several, samples=firsts)
        return self._helped("several", cases, lambda case: {"photo": stacks[case.key], "same_occluder": True})

    def known(self, count: int) -> Tables:
        """The picture is known, at 50 dB."""
        return self._helped("known", self._cases(count), lambda case: {"emitter": case.emitter})

    def flat(self, count: int) -> Tables:
        """Flat and dark frames, with a camera's faults."""
        cases = self._cases(count, FAULTY)
        white = simulate(None, np.ones((*cases.rig.emitter.pixels, 3), dtype=np.float32), cases.rig)
        frames = {case.key: _flat_and_dark(case, white) for case in cases.samples}
        return self._helped("flat", cases, lambda case: dict(frames[case.key]))

    def mistakes(self, count: int) -> Tables:
        """Mirrored photos and wrong rigs, which must be warned of."""
        cases = self._cases(count)
        rig, other = cases.rig, self.scenes.cases("chair", 1).rig.replace(wall={"pixels": cases.rig.wall.pixels})
        wrong = {"wrong rig", "mirrored", "upside down"}
        table = [["mistake", "named", "warned of at all"]]
        for name, believed, step, causes in (
            ("a mirrored photo", rig, -1, {"mirrored"}),
            ("the chair's rig", other, 1, wrong),
            ("the other falloff", rig.replace(emitter={"falloff": "quartic"}), 1, wrong),
        ):
            photos = (case.photo[:, ::step].copy() for case in Progress(True).over(cases.seen(), name, "case"))
            warned = [set(self.checkouts[-1].answer(photo, believed).get("warnings", ())) for photo in photos]
            table.append([name, share([bool(each & causes) for each in warned]), share(list(map(bool, warned)))])
        yield table

    def captures(self, _: int) -> Tables:
        """The published captures, blind, with default options."""
        folder, together = shared_folder() / "captures", []
        for name, (capture, *files) in _CAPTURES.items():
            rig, sample = read_capture(folder / capture, *files)
            together.append(trials := self._trials(name, [Cases(rig, [sample], Condition(None))]))
            head, *rows = score_table(trials, None)
            warnings = {key: ", ".join(trial.evaluation.cases[0].warnings) for key, trial in trials.items()}
            yield [[name, *head[1:], "warnings"], *([*row, warnings.get(row[0], "")] for row in rows)]
        draw_sheet(self.out / "captures.png", _joined(together))
        yield self._without_truth(folder / "ssd")

    def speed(self, count: int) -> Tables:
        """Processor time and peak memory on one thread, in this run. Each row has a process, and one photo before."""
        cases = self._cases(count + 1)
        table = [["", "CPU a photo, s", "ratio", "first photo, with imports, s", "memory, GB", "ratio"]]
        for label, options in ("", {}), (", --quick", {"quick": True}):
            earlier = None
            for checkout in self.checkouts:
                with checkout.fresh():
                    first, *rest = (_sound(checkout.ask(case.photo, cases.rig, **options)) for case in cases.seen())
                costs = np.array([np.mean([reply["cpu_seconds"] for reply in rest]), rest[-1]["gigabytes"]])
                earlier = costs if earlier is None else earlier
                seconds, memory = ([f"{cost:.2f}", f"{ratio:.2f}"] for cost, ratio in np.c_[costs, costs / earlier])
                table.append([checkout.name + label, *seconds, f"{first['cpu_seconds']:.1f}", *memory])
        yield table

    def busy(self, count: int) -> Tables:
        """The time on the clock with no variable set, alone and beside two busy programs. It needs an idle machine."""
        cases, checkout, seconds = self._cases(count), self.checkouts[-1], []
        with checkout.fresh(one_thread=False), ExitStack() as stack:
            checkout.ask(cases.seen()[0].photo, cases.rig)
            for programs in 0, 2:
                for _ in range(programs):
                    program = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
                    stack.callback(program.kill)
                replies = [_sound(checkout.ask(case.photo, cases.rig)) for case in cases.seen()]
                seconds.append(np.mean([reply["wall_seconds"] for reply in replies]))
        figures = (f"{figure:.1f}" for figure in (*seconds, seconds[1] / seconds[0]))
        yield [["", "alone, s", "beside two, s", "ratio"], [checkout.name, *figures]]

    def _cases(self, count: int, condition: Condition | None = None) -> Cases:
        return replace(self.scenes.cases("clean", count), condition=condition or Condition())

    def _trials(self, title: str, each: list[Cases], given: Given = lambda _: {}) -> dict[str, Trial]:
        return _joined(
            [{one.name: run_trial(one, cases, self.memory, title, given) for one in self.checkouts} for cases in each]
        )

    def _paired(self, name: str, each: list[Cases], given: Given = lambda _: {}) -> Tables:
        return self._shown(name, self._trials(name, each, given), each[0].condition)

    def _helped(self, name: str, cases: Cases, given: Given) -> Tables:
        ours = self.checkouts[-1]
        alone, helped = run_trial(ours, cases, self.memory, "alone"), run_trial(ours, cases, self.memory, name, given)
        yield from self._shown(name, {"one photo alone": alone, name: helped}, cases.condition)
        errors = [1 - trial.each("outline_iou").mean() for trial in (alone, helped)]
        figures = f"{errors[0]:.3f}", f"{errors[1]:.3f}", f"{errors[1] / errors[0] - 1:+.0%}"
        yield [["", "one photo alone", name, "change"], ["1 − IoU", *figures]]

    def _shown(self, name: str, trials: Mapping[str, Trial], condition: Condition) -> Tables:
        draw_sheet(self.out / f"{name}.png", trials)
        yield score_table(trials, condition.snr)
        yield trust_table(trials)
        failures = [(key, *each) for key, trial in trials.items() for each in trial.evaluation.failures.items()]
        if failures:
            yield [["failed, and scored as a blind guess", "case", "cause"], *map(list, failures)]

    def _without_truth(self, folder: Path) -> Table:
        """The paper's demonstrations. Of `ball_on_smile` it is known that the occluder is a ball about 0.1 m wide."""
        rig, sphere, rows = load_rig(folder / "rig.yaml"), trimesh.creation.icosphere(4), []
        ball = Mesh(np.array(sphere.vertices), np.array(sphere.faces)).surface_points(SCORED_POINTS, seed=1)
        table = [["ball_on_smile", "shape Chamfer to a ball", "sides, mm", "warnings"]]
        for name in "ball_on_smile", "random_on_mush":
            photo = np.load(folder / f"{name}.npy")
            tiles = [pictures.light_picture(photo)]
            for checkout in self.checkouts:
                mesh = mesh_of(reply := _sound(checkout.answer(photo, rig)))
                cube = pictures.bounding_cube(pictures.seen_obliquely(mesh.vertices))
                tiles += [pictures.light_picture(reply["emitter"]), mesh_picture(mesh, cube, pictures.ESTIMATED, 96)]
                if name == table[0][0]:
                    chamfer = metrics.shape_chamfer(mesh.surface_points(SCORED_POINTS), ball)
                    sides = " × ".join(f"{1000 * side:.0f}" for side in np.ptp(mesh.vertices, axis=0))
                    table.append([checkout.name, f"{chamfer:.4f}", sides, ", ".join(reply["warnings"])])
            rows.append((name, tiles))
        write_sheet(
            self.out / "demonstrations.png", rows, ["photo", *np.repeat([one.name for one in self.checkouts], 2)]
        )
        return table


# Each one's default count of cases, and whether a release can take part.
CONDITIONS: dict[Callable[[Bench, int], Tables], tuple[int, bool]] = {
    Bench.clean: (48, True),
    Bench.faults: (24, True),
    Bench.noisy: (12, True),
    Bench.quick: (16, True),
    Bench.rigs: (3, True),
    Bench.several: (12, False),
    Bench.known: (12, False),
    Bench.flat: (12, False),
    Bench.mistakes: (4, False),
    Bench.captures: (1, True),
    Bench.speed: (3, False),
    Bench.busy: (1, False),
}


def _joined(each: list[dict[str, Trial]]) -> dict[str, Trial]:
    return {name: reduce(operator.add, (trials[name] for trials in each)) for name in each[0]}


def _sound(reply: dict[str, Any]) -> dict[str, Any]:
    return sys.exit(f"a reconstruction failed: {reply['failure']}") if "failure" in reply else reply


def _flat_and_dark(case: Sample, white: np.ndarray) -> dict[str, np.ndarray]:
    """Frames at the photo's exposure, of the same wall in the same room, each with noise of its own."""
    wall, room = replace(FAULTY, snr=None, sbr=None), replace(FAULTY, snr=None)
    photo = torch.from_numpy(wall.applied(case).photo)
    background = torch.from_numpy(room.applied(case).photo) - photo
    flat, generator = torch.from_numpy(wall.applied(replace(case, photo=white)).photo), torch.Generator().manual_seed(0)
    frames = {"flat": add_noise(flat, FAULTY.snr, generator), "dark": add_noise(photo, FAULTY.snr, generator) - photo}
    return {name: (frame + background).numpy() for name, frame in frames.items()}


def _arguments() -> argparse.Namespace:
    listing = "\n".join(f"  {one.__name__}={count}: {one.__doc__}" for one, (count, _) in CONDITIONS.items())
    parser = argparse.ArgumentParser(description=__doc__, epilog=listing, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("out", type=Path, metavar="DIR")
    parser.add_argument("conditions", nargs="*", metavar="CONDITION[=CASES]")
    parser.add_argument("--release", type=Path, metavar="CHECKOUT")
    parser.add_argument("--only-release", action="store_true", help="fill the cache with the release's answers")
    parser.add_argument("--option", action="append", default=[], metavar="NAME=VALUE", help="of our reconstruct")
    arguments = parser.parse_intermixed_args()
    if arguments.only_release and not arguments.release:
        parser.error("--only-release needs --release")
    known = {one.__name__: one for one, (_, is_paired) in CONDITIONS.items() if is_paired or not arguments.only_release}
    arguments.counts = {}
    for name, _, count in (text.partition("=") for text in arguments.conditions or known):
        if name not in known or not re.fullmatch(r"([1-9]\d*)?", count):
            parser.error(f"a condition is one of {', '.join(known)}, perhaps with =CASES")
        arguments.counts[known[name]] = int(count or CONDITIONS[known[name]][0])
    return arguments


@single_threaded()  # so that the noise, and with it the cache's keys, are the same on every run
def main() -> None:
    arguments = _arguments()
    shared_folder()
    out, cache = arguments.out, arguments.out / "cache"
    options = {name: yaml.safe_load(value) for name, _, value in (text.partition("=") for text in arguments.option)}
    checkouts = [Checkout("release", arguments.release, cache)] if arguments.release else []
    checkouts += [] if arguments.only_release else [Checkout("ours", Path(__file__).parents[1], cache, options)]
    out.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        scenes = stack.enter_context(HeldOut(out / "scenes"))
        bench = Bench(out, [stack.enter_context(closing(one)) for one in checkouts], scenes, Memory(cache))
        for condition, count in arguments.counts.items():
            tables, title = list(condition(bench, count)), f"{condition.__name__}={count}: {condition.__doc__}"
            write_text(out / f"{condition.__name__}.md", "\n\n".join([title, *map(as_markdown, tables)]) + "\n")
            print(f"== {title}", *map(as_text, tables), "", sep="\n\n", flush=True)


if __name__ == "__main__":
    main()
