"""Results on stdout, for people."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

from kclust_dask.analysis.outcome import Outcome, psnr_of
from kclust_dask.analysis.segmentation import Segmentation
from kclust_dask.cli.running import Running
from kclust_dask.report.tables import Table, cluster_table, number, tau_table

_MOST_ROWS, _MOST_FEATURES = 32, 6


def say(text: str = "") -> None:
    """Control characters in a user's names must not reach the terminal."""
    text = "".join(c if c.isprintable() else "?" for c in text)
    encoding = sys.stdout.encoding or "ascii"
    print(text.encode(encoding, "replace").decode(encoding))


def print_table(table: Table) -> None:
    rows = [table.header, *table.rows[:_MOST_ROWS]]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    for row in rows:
        say("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))
    if len(table.rows) > _MOST_ROWS:
        say(f"and {len(table.rows) - _MOST_ROWS:,} more rows, which --json gives")
    say()


def print_outcome(
    outcome: Outcome, names: Sequence[str], noun: str, pixel_area: float | None = None
) -> None:
    print_table(cluster_table(outcome, names, noun, pixel_area, _MOST_FEATURES))
    if tau := tau_table(outcome, names, _MOST_FEATURES):
        print_table(tau)
    if len(names) > _MOST_FEATURES:
        say(f"The first {_MOST_FEATURES} of {len(names):,} features are shown; --json gives all.")
    census, model = outcome.census, outcome.model
    ending = "converged" if model.converged_ else "stopped"
    say(
        f"{census.n_samples:,} {noun}, {census.n_missing:,} missing. {type(model).__name__} "
        f"{ending} after {model.n_iter_} iteration{'s' * (model.n_iter_ != 1)}; "
        f"objective {outcome.score.objective:.7g}."
    )


def print_written(paths: Iterable[Any], run: Running) -> None:
    if written := [str(path) for path in paths if path is not None]:
        say(f"Wrote {', '.join(written)} in {run.seconds:.1f} s.")


def show_segmentation(
    result: Segmentation, written: Iterable[Any], run: Running, as_json: bool, quiet: bool
) -> None:
    for caution in result.cautions() if as_json or quiet else []:
        run.progress.warn(caution)
    if as_json:
        run.print_json(result.summary())
    elif not quiet:
        print_outcome(result.outcome, result.band_names, "pixels", result.pixel_area)
        if (mse := result.outcome.mse) is not None:
            psnr = psnr_of(mse, result.peak)
            peak = f", PSNR {psnr:.2f} dB (peak {number(result.peak)})" if psnr else ""
            say(f"MSE {number(mse)} a band{peak}.")
        for caution in result.cautions():
            say(caution)
        print_written(written, run)
