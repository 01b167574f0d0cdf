"""Plots that suit any fitted model."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from kclust_dask.io.palette import hex_colours
from kclust_dask.report.style import FAINT, strip


def sizes(result: Any) -> Figure:
    """Each cluster's share of the samples, for a fitted model or an inspected image."""
    counts = result.counts_ if hasattr(result, "counts_") else _outcome(result).counts
    shares = counts / (counts.sum() or 1)
    figure, axes = strip(2.4)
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
    model = getattr(outcome, "model", result)
    on_sample = list(getattr(outcome, "on_sample", ()))
    final = "on the sample" if getattr(outcome, "sampled", False) else "on all the data"
    history = np.asarray(model.history_) / (model.counts_.sum() if model._summed_objective else 1)
    figure, axes = strip(2.6)
    steps = np.arange(1, len(on_sample) + len(history) + 1)
    if on_sample:
        axes.plot(steps[: len(on_sample)], on_sample, ".-", color=FAINT, label="on a sample")
    axes.plot(steps[len(on_sample) :], history, "o-", color=hex_colours(2)[1], label=final)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter("{x:.7g}")
    axes.set(xlabel="iteration", ylabel="objective for each sample")
    axes.legend(frameon=False, fontsize=9)
    return figure


def _outcome(result: Any) -> Any:
    return getattr(result, "outcome", result)
