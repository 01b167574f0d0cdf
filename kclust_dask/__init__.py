"""Distributed, out-of-core clustering on Dask."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that the command line answers before numba and Dask are imported.
_HOMES = {
    "DataWarning": "errors",
    "InputError": "errors",
    "KExpectiles": "estimators.expectiles",
    "KMeans": "estimators.kmeans",
    "RunError": "errors",
    "VarianceClustering": "estimators.variance",
    "consistent_cores": "analysis.cores",
    "market_residuals": "analysis.returns",
    "read_prices": "io.tables.prices",
    "read_table": "io.tables.reading",
    "returns_from_prices": "analysis.returns",
    "expectile": "estimators.expectiles",
    "inspect_image": "workflows.imagery",
    "label_image": "workflows.imagery",
    "load_model": "io.models",
    "open_image": "io.rasters.opening",
    "save_model": "io.models",
    "segment": "workflows.imagery",
}
_MODULES = {"datasets": "datasets", "plots": "report.plots"}

__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
