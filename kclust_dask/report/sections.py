"""The parts of a page that suit any fitted model."""

from collections.abc import Sequence

from kclust_dask.analysis.outcome import Outcome
from kclust_dask.report import fit_plots
from kclust_dask.report.page import Section
from kclust_dask.report.tables import cluster_table, tau_table


def clusters_section(
    outcome: Outcome, names: Sequence[str], noun: str, pixel_area: float | None = None
) -> Section:
    table, tau = cluster_table(outcome, names, noun, pixel_area), tau_table(outcome, names)
    text = "The size of each cluster, and its centre in the units of the input."
    if pixel_area:
        text += " Areas are measured in the map's projection."
    if tau:
        text += (
            " A τ below ½ means that a cluster's values trail off upwards, and above ½ downwards."
        )
    if len(names) > 12:
        text += f" The first 12 of {len(names):,} features are shown."
    return Section(
        "Clusters", text, [part for part in (table, fit_plots.sizes(outcome), tau) if part]
    )


def convergence_section(outcome: Outcome) -> Section:
    n_iter = outcome.model.n_iter_
    ending = "converged" if outcome.model.converged_ else "was stopped"
    text = f"The fit {ending} after {n_iter} iteration{'s' * (n_iter != 1)}"
    if outcome.on_sample:
        text += (
            " on all the data. It started from a fit on a random sample, which leaves little to do"
        )
    return Section("Convergence", f"{text}.", [fit_plots.convergence(outcome)])
