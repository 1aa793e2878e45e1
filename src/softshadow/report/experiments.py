"""The paper's experiments by one call, and the files of each."""

import base64
import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from softshadow import metrics
from softshadow.evaluation.experiments import DEFAULT_PATHS, NAMES, Findings, Skipped, Study, chosen
from softshadow.evaluation.memory import Memory
from softshadow.evaluation.scoring import RESULT, SCORES_VERSION
from softshadow.factory.folder import claim
from softshadow.report.evaluation import is_released_output
from softshadow.report.figures import write_figure
from softshadow.report.gallery import comparison_figure, gallery_figure
from softshadow.report.pages import write_page
from softshadow.report.plots import scores_figure
from softshadow.report.scores import COLUMNS, Table, as_text, case_rows, cells, score_names, score_table
from softshadow.report.tables import write_csv
from softshadow.rig import Rig
from softshadow.runtime.atomic import write_json
from softshadow.runtime.outputs import Outputs
from softshadow.runtime.progress import Progress

_INDEX = "index.html"
_FILES = "cases.csv", "means.csv", "plot.png", "gallery.png", "summary.json"


def run_experiments(
    out: str | Path,
    *,
    only: Sequence[str] = (),
    shards: str | Path | None = None,
    split: str = "test",
    rig: Rig | str | Path | None = None,
    cases: int | None = None,
    held_out: Sequence[str] = (),
    capture: str | Path | None = None,
    capture_checkpoint: str | Path | None = None,
    variants: Mapping[str, str | Path] | None = None,
    paths: int = DEFAULT_PATHS,
    force: bool = False,
    progress: bool = False,
    **options: Any,
) -> Path:
    """Run the experiments named in `only`, by default all, into the folder `out`; return the path of its index page.

    Scenes come from a `split` of `shards`, or else are procedural, in `rig`. `cases` replaces each experiment's own
    count. `held_out` names the categories that training never had. `capture` is a folder with a real photograph and
    its truth, and `capture_checkpoint` weights for its rig. `variants` are more checkpoints to compare, by name.
    `paths` is Cycles' count for each wall pixel. `options` are those of `reconstruct`, with `checkpoint` and
    `sdf_checkpoint`, and apply to the SSD rows; `grid` applies to the voxel rows. `workers` processes reconstruct.
    `force` replaces files in `out` that are not an earlier run's.

    Finished reconstructions are kept in `out`, so the same call resumes, and one with more `cases` goes on.
    """
    out, report, names = Path(out), Progress(progress), chosen(only)
    study = Study(
        Memory(out / "cache"),
        report,
        shards=shards,
        split=split,
        rig=rig,
        cases=cases,
        held_out=held_out,
        capture=capture,
        capture_checkpoint=capture_checkpoint,
        variants=variants or {},
        paths=paths,
        options=options,
    )
    # All are planned first, so that a bad checkpoint stops the run now, and not after an hour.
    planned, skipped = {}, {}
    for name in names:
        try:
            planned[name] = study.plan(name)
        except Skipped as reason:
            skipped[name] = str(reason)
            report.say(f"Skipped {name}: {reason}")
    files = Outputs("experiments", out, [_INDEX], force=force, recognise=is_released_output)
    results = {name: replace(files, names=[f"{name}/{file}" for file in _FILES]) for name in planned}
    for outputs in files, *results.values():
        outputs.check()
    with claim(out):
        _write_index(files, skipped)
        for number, (name, experiment) in enumerate(planned.items(), start=1):
            report.say(f"\n[{number}/{len(planned)}] {experiment.title}. {experiment.text}")
            findings = study.run(name, experiment)
            with results[name].writing() as stage:
                _save(findings, stage / name)
            _write_index(files, skipped)
            report.say(as_text(_results(findings)))
    return out / _INDEX


def _save(findings: Findings, folder: Path) -> None:
    experiment, rows = findings.experiment, findings.rows
    first = next(iter(rows.values()))
    write_csv(folder / "cases.csv", _case_rows(findings))
    write_csv(folder / "means.csv", _mean_rows(findings))
    write_figure(folder / "plot.png", scores_figure(rows | findings.groups, experiment.title, experiment.axis))
    write_figure(folder / "gallery.png", comparison_figure(rows) if len(rows) > 1 else gallery_figure(first))
    summary = {
        "version": SCORES_VERSION,
        "title": experiment.title,
        "text": experiment.text,
        "results": _results(findings),
        "changes": _changes(findings),
        "baselines": {label: score_table(row) for label, row in rows.items()},
        "warnings": {
            label: Counter(cause for case in row.cases for cause in set(case.warnings)) for label, row in rows.items()
        },
        "rows": {label: row.summary() for label, row in rows.items()},
        "rig": first.rig.to_dict(),
    }
    write_json(folder / "summary.json", summary)


def _case_rows(findings: Findings) -> Iterator[dict[str, Any]]:
    held_out = findings.experiment.held_out
    for label, evaluation in findings.rows.items():
        for row in case_rows(evaluation):
            marked = {} if held_out is None else {"held_out": int(row["category"] in held_out)}
            yield {"row": label, "method": evaluation.facts["settings"]["method"]} | row | marked


def _mean_rows(findings: Findings) -> Iterator[dict[str, Any]]:
    for label, evaluation in (findings.rows | findings.groups).items():
        errors = evaluation.errors()
        statistics = {guess: (means, errors[guess]) for guess, means in evaluation.means().items()}
        if reference := findings.references.get(label):
            statistics[f"change from {reference}"] = evaluation.changes(findings.rows[reference])
        for guess, (means, spread) in statistics.items():
            row = {"row": label, "method": evaluation.facts["settings"]["method"], "cases": len(evaluation.cases)}
            row["guess"] = guess
            for name in score_names(evaluation):
                row |= {name: means.get(name), f"{name}_se": spread.get(name)}
            yield row


def _results(findings: Findings) -> Table:
    rows = findings.rows | findings.groups
    names = score_names(next(iter(rows.values())))
    return [
        [findings.experiment.axis or "", "cases", *(COLUMNS[name][0] for name in names)],
        *(
            [label, str(len(row.cases)), *cells(names, row.means()[RESULT], row.errors()[RESULT])]
            for label, row in rows.items()
        ),
    ]


def _changes(findings: Findings) -> Table:
    rows = findings.rows
    names = score_names(next(iter(rows.values())))
    return [
        ["", "against", *(COLUMNS[name][0] for name in names)],
        *(
            [label, reference, *cells(names, *rows[label].changes(rows[reference]), sign="+")]
            for label, reference in findings.references.items()
        ),
    ]


def _write_index(index: Outputs, skipped: Mapping[str, str]) -> None:
    """The page shows every experiment in the folder, those of earlier runs too."""
    out, found = Path(index.folder), {}
    for name in NAMES:
        with suppress(OSError, ValueError):
            summary = json.loads((out / name / "summary.json").read_bytes())
            if isinstance(summary, dict) and summary.get("version") == SCORES_VERSION and "rows" in summary:
                found[name] = summary | {kind: _encoded(out / name / f"{kind}.png") for kind in ("plot", "gallery")}
    with index.writing() as stage:
        write_page(
            stage / _INDEX,
            "experiments.html",
            title="Experiments",
            summary={"settings": {"chamfer_backend": metrics.chamfer_backend()}},
            experiments=found,
            skipped={name: reason for name, reason in skipped.items() if name not in found},
        )


def _encoded(path: Path) -> str:
    return base64.b64encode(path.read_bytes()).decode()
