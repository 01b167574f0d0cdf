"""Plots that suit any fitted model."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from kclust_dask.io.palette import hex_colours
from kclust_dask.report.style import FAINT, WIDTH, panels, tidy, title


def sizes(result: Any) -> Figure:
    """Each cluster's share of the samples, for a fitted model or an inspected image."""
    counts = result.counts_ if hasattr(result, "counts_") else _outcome(result).counts
    shares = counts / (counts.sum() or 1)
    figure = Figure((WIDTH, 2.4), layout="constrained")
    axes = figure.subplots()
    tidy(axes)
    bars = axes.bar(range(len(shares)), shares, color=hex_colours(len(shares)))
    if len(shares) <= 20:
        axes.bar_label(bars, [f"{share:.1%}" for share in shares], size=8, padding=2)
        axes.set_xticks(range(len(shares)))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel="cluster", ylabel="share")
    return figure


def convergence(result: Any) -> Figure:
    """The objective after each iteration, for a fitted model or an inspected image."""
    outcome = _outcome(result)
    stages = {"On the sample": getattr(outcome, "on_sample", ())}
    stages["On all the data"] = getattr(outcome, "model", result).history_
    if getattr(outcome, "sampled", False):
        stages = {"On the sample": stages["On all the data"]}
    stages = {name: history for name, history in stages.items() if len(history)}
    figure, grid = panels(len(stages), 2, 0.42)
    for axes, (name, history) in zip(grid, stages.items(), strict=True):
        colour = FAINT if axes is not grid[-1] else hex_colours(1)[0]
        axes.plot(np.arange(1, len(history) + 1), history, "o-", color=colour, markersize=4)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.yaxis.set_major_formatter("{x:.7g}")
        axes.set(xlabel="iteration", ylabel="objective")
        title(axes, name)
    return figure


def _outcome(result: Any) -> Any:
    return getattr(result, "outcome", result)
