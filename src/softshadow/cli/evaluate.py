"""Score a method on the test split of shards, beside guesses that ignore the photo."""

import argparse
from pathlib import Path

from softshadow.cli.options import add_method_arguments, check_folder, given


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--shards", required=True, metavar="DIR")
    add("--out", required=True, type=Path, metavar="DIR")
    add("--split", choices=("train", "val", "test"), help="default test")
    add("--cases", type=int, metavar="N", help="how many to score, spread evenly over the split (default 24)")
    add("--snr", type=float, metavar="DB", help="of the noise added to each photo (default 50)")
    add("--sbr", type=float, metavar="DB", help="add a smooth background")
    add("--shape-only", action="store_true", help="score SSD's shapes, and skip their places and the emitters")
    add_method_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    check_folder(arguments.out)

    from softshadow.evaluation.run import evaluate
    from softshadow.report.evaluation import save_evaluation
    from softshadow.report.scores import as_text, score_table

    evaluation = evaluate(progress=True, **given(arguments, "out"))
    page, table = save_evaluation(evaluation, arguments.out), score_table(evaluation)
    print(
        "Method {settings[method]}, on {cases} of {cases_in_split} {split} cases, of {shapes} shapes. "
        "Chamfer distance by {chamfer_backend}; ± is the standard error.".format(**evaluation.summary())
    )
    print(as_text(table))
    print(f"Report: {page}")
