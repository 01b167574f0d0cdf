"""Distributed, out-of-core clustering on Dask."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that the command line answers before numba and Dask are imported.
_HOMES = {
    "BisectingKMeans": "estimators.bisecting",
    "BregmanKMeans": "estimators.bregman",
    "DTWKMeans": "estimators.dtw",
    "DataWarning": "errors",
    "DiscriminantAnalysis": "estimators.discriminant",
    "GaussianMixture": "estimators.mixture",
    "GeodesicKMeans": "estimators.geodesic",
    "InputError": "errors",
    "KExpectiles": "estimators.expectiles",
    "KMeans": "estimators.kmeans",
    "KMedians": "estimators.quantiles",
    "KQuantiles": "estimators.quantiles",
    "PCA": "estimators.pca",
    "RunError": "errors",
    "SelfOrganizingMap": "estimators.som",
    "SpectralClustering": "estimators.grouped",
    "VarianceClustering": "estimators.variance",
    "WardClustering": "estimators.grouped",
    "choose_k": "analysis.choosing",
    "consistent_cores": "analysis.cores",
    "dtw": "estimators.dtw",
    "expectile": "estimators.expectiles",
    "geodesic_distance": "estimators.geodesic",
    "inspect_image": "workflows.imagery",
    "intrinsic_mean": "estimators.geodesic",
    "label_image": "workflows.imagery",
    "load_model": "io.models",
    "market_residuals": "analysis.returns",
    "mds": "analysis.mds",
    "open_image": "io.rasters.opening",
    "read_prices": "io.tables.prices",
    "read_table": "io.tables.reading",
    "returns_from_prices": "analysis.returns",
    "save_model": "io.models",
    "segment": "workflows.imagery",
    "segment_series": "analysis.runs",
}
_MODULES = {"datasets": "datasets", "metrics": "analysis.metrics", "plots": "report.plots"}

__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
