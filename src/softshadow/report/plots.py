"""Mean scores, with their standard errors, beside those of the blind guesses."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from softshadow.evaluation.scoring import RESULT, Evaluation
from softshadow.report import pictures

_PANELS = {"shape_chamfer": "shape Chamfer", "placed_error_mm": "placed error, mm", "emitter_mse": "emitter MSE"}
_BLIND_STYLES = {
    "another case's answer": ("#d98e04", "s"),
    "another case's truth": ("#b2182b", "x"),
    "a fixed ellipsoid": ("#5b6673", "^"),
    "a flat emitter": ("#1c2530", "+"),
    "a fixed glow": ("#4d9a6a", "d"),
}


def scores_figure(rows: Mapping[str, Evaluation], title: str, axis: str | None) -> Figure:
    """Curves along an `axis` that the rows sweep; with none, a bar for each row."""
    means, errors = [row.means() for row in rows.values()], [row.errors()[RESULT] for row in rows.values()]
    figure = Figure(figsize=(12, 4 if axis else 1.8 + 0.3 * len(rows)), layout="constrained")
    places, colour, handles = np.arange(len(rows)), "#{:02x}{:02x}{:02x}".format(*pictures.ESTIMATED), {}
    for axes, (name, heading) in zip(figure.subplots(1, 3, sharey=not axis), _PANELS.items(), strict=True):
        values, spread = [mean[RESULT][name] for mean in means], [error.get(name, np.nan) for error in errors]
        if axis:
            handles[RESULT] = axes.errorbar(places, values, spread, color=colour, marker="o", capsize=3, zorder=3)
        else:
            handles[RESULT] = axes.barh(places, values, 0.6, xerr=spread, color=colour, alpha=0.6, capsize=2)
        for guess, (shade, marker) in _BLIND_STYLES.items():
            blind = [mean.get(guess, {}).get(name, np.nan) for mean in means]
            if not np.isnan(blind).all():
                line = (places, blind, "--") if axis else (blind, places, " ")
                (handles[guess],) = axes.plot(*line, color=shade, marker=marker, markersize=5, linewidth=1)
        if axis:
            axes.set(xlabel=axis, ylabel=heading, ylim=(0, None), xticks=places, xticklabels=list(rows))
        else:
            axes.set(xlabel=heading, xlim=(0, None), ylim=(len(rows) - 0.5, -0.5))
            axes.set_yticks(places, list(rows), parse_math=False)
        axes.grid(axis="y" if axis else "x", alpha=0.3)
    figure.suptitle(f"{title}: means and standard errors; lower is better")
    figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=len(handles), frameon=False)
    return figure
