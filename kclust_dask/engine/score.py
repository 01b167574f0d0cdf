"""Measure a fitted state on any data."""

from typing import Any

from kclust_dask.engine.events import Listener, ignore
from kclust_dask.engine.memory import serial_blas
from kclust_dask.engine.passes import Measure
from kclust_dask.engine.sample import Census
from kclust_dask.engine.source import Source
from kclust_dask.engine.survey import survey
from kclust_dask.errors import InputError
from kclust_dask.methods.method import AnyMethod, Score
from kclust_dask.methods.profile import Profile


def score(
    source: Source, method: AnyMethod, state: Any, progress: Listener = ignore
) -> tuple[Score, Census]:
    """Costs one pass."""
    with serial_blas():
        found = survey(source, 0, 2**12, progress, beside=Measure(method, [state]), passes="one")
        if found.census.n_samples == 0:
            raise InputError(f"All {source.n_positions:,} samples are missing or have no weight.")
        (stats,), _ = found.beside
        return method.update(state, stats, Profile(found.sample)).score, found.census
