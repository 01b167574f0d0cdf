"""The plots of the reports, as `kclust_dask.plots`. Each returns a matplotlib figure."""

from kclust_dask.report.fit_plots import convergence, sizes
from kclust_dask.report.image_plots import cluster_panels, histograms, side_by_side

__all__ = ["cluster_panels", "convergence", "histograms", "side_by_side", "sizes"]
