"""Score a method on the test split of shards, beside guesses that ignore the photo.

To score your own: --export writes the cases, and --answers, with the same flags, scores what comes back beside
softshadow's method. The same command resumes.
"""

import argparse
import shlex
from pathlib import Path
from typing import Any

from softshadow.cli.options import add_force_argument, add_method_arguments, given
from softshadow.errors import InputError

_OF_THE_CASES = "shards", "split", "cases", "snr", "sbr", "faults"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--shards", required=True, metavar="DIR")
    add("--out", type=Path, metavar="DIR", help="for the scores; needed unless --export is given")
    add_force_argument(parser)
    add("--split", choices=("train", "val", "test"), help="default test")
    add("--cases", type=int, metavar="N", help="how many, spread evenly over the split (default 24, or a whole track)")
    add("--snr", type=float, metavar="DB", help="of the noise added to each photo (default 50)")
    add("--sbr", type=float, metavar="DB", help="add a smooth background")
    add("--faults", action="store_true", help="add a camera's faults: mottle, vignetting, crosstalk, SBR 20, SNR 40")
    add("--shape-only", action="store_true", help="score the shapes, and skip their places and the emitters")
    add("--workers", type=int, metavar="N", help="processes that reconstruct, of one thread each (default: this one)")
    add("--cache", type=Path, metavar="DIR", help="keeps finished reconstructions (default: cache, in --out)")

    add = parser.add_argument_group("your own method").add_argument
    add("--export", type=Path, metavar="CASES", help="write CASES/rig.yaml and CASES/<case>.npy, and score nothing")
    add("--answers", type=Path, metavar="ANSWERS", help="score ANSWERS/<case>/occluder.ply and emitter.npy")
    add("--no-compare", dest="compare", action="store_false", default=None, help="do not run softshadow's method too")
    add_method_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    options = given(arguments, "export", "force")
    if arguments.export:
        _export(arguments.export, arguments.force, options)
    elif arguments.out:
        _score(options.pop("out"), arguments.force, options)
    else:
        raise InputError("give --out DIR for the scores, or --export CASES for the cases")


def _export(folder: Path, force: bool, options: dict[str, Any]) -> None:
    if clashing := [name for name in ("answers", "out") if name in options]:
        raise InputError(f"--{clashing[0]}: is for scoring, and --export only writes the cases")
    # The method's flags change no case, so that one list of flags can serve both steps.
    options = {name: value for name, value in options.items() if name in _OF_THE_CASES and value is not False}

    from softshadow.evaluation.run import export_cases

    photos = export_cases(folder=folder, force=force, **options)
    flags = [f"--{name}" if value is True else f"--{name}={value}" for name, value in options.items()]
    print(f"Wrote {len(photos)} photo{'s' * (len(photos) > 1)} and rig.yaml to {folder}. To score the answers:")
    print(f"  softshadow evaluate {shlex.join(flags)} --answers ANSWERS --out DIR")


def _score(out: Path, force: bool, options: dict[str, Any]) -> None:
    from softshadow.evaluation.run import evaluate
    from softshadow.report.evaluation import evaluation_outputs, save_evaluation
    from softshadow.report.scores import as_text, score_table

    evaluation_outputs(out, force, options.values()).check()
    options.setdefault("cache", out / "cache")
    evaluation = evaluate(progress=True, **options)
    page = save_evaluation(evaluation, out, force=force)
    print(
        "Method {settings[method]}, on {cases} of {cases_in_split} {split} cases, of {shapes} shapes. "
        "Chamfer distance by {chamfer_backend}; ± is the standard error.".format(**evaluation.summary())
    )
    print(as_text(score_table(evaluation)))
    print(f"Report: {page}")
