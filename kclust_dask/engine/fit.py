"""A whole fit: start on a sample, then iterate on everything."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kclust_dask.engine.events import Listener, PassDone, Started, ignore
from kclust_dask.engine.memory import MemoryDataset, serial_blas
from kclust_dask.engine.passes import Measure, advance_all, best_of, iterate, pending_states
from kclust_dask.engine.runs import Run, Stopping
from kclust_dask.engine.sample import Census
from kclust_dask.engine.source import Source
from kclust_dask.engine.survey import Survey, survey
from kclust_dask.errors import InputError
from kclust_dask.methods.block import Block
from kclust_dask.methods.method import AnyMethod, State
from kclust_dask.methods.profile import Profile
from kclust_dask.methods.starts import SEARCH, starting_centres
from kclust_dask.methods.tails import Scout

SAMPLE_SIZE = 2**18
_SAMPLE_VALUES = 2**23  # wide samples get fewer rows
_SAMPLE_TOLERANCE = 1e-6
_SAMPLE_ITERATIONS = 100


@dataclass(frozen=True)
class Settings:
    """`init` is a strategy's name or centres (K, p). `sample` limits the fit to that many samples."""

    n_clusters: int
    init: str | np.ndarray
    n_init: int
    max_iter: int
    tol: float
    seed: int
    sample: int | None = None


@dataclass(frozen=True)
class Fitted:
    """The best run, the census of the whole input, and how many samples the run was fitted on."""

    run: Run
    census: Census
    n_fitted: int


def fit(
    source: Source, method: AnyMethod, settings: Settings, progress: Listener = ignore
) -> Fitted:
    """Costs one pass to sample, one for each iteration, and one for the final objective.

    From given centres, the first iteration shares the sampling pass.
    """
    _require_samples(source.n_positions, 0, settings.n_clusters)
    with serial_blas():
        return _Fit(source, method, settings, progress).run()


class _Fit:
    def __init__(
        self, source: Source, method: AnyMethod, settings: Settings, progress: Listener
    ) -> None:
        self.method, self.settings, self.progress = method, settings, progress
        self.rng = np.random.default_rng(settings.seed)
        self.given = None if isinstance(settings.init, str) else method.start(settings.init)
        self.survey = self._survey(source)
        self.profile = Profile(self.survey.sample)
        self.scale = float(self.profile.variance.mean())
        self.stopping = Stopping(settings.max_iter, settings.tol * self.scale, self.given is None)
        self.n_passes = 0

    def run(self) -> Fitted:
        if self.given is not None:
            runs = [Run(self.given)]
            if self.survey.beside is not None:
                runs = self._advance(runs, self.survey.beside[0])
        else:
            runs = self._start()
        while pending_states(runs):
            runs, _ = self._pass(runs)
        census = self.survey.census
        n_fitted = len(self.survey.sample) if self.settings.sample else census.n_samples
        return Fitted(best_of(runs), census, n_fitted)

    def _survey(self, source: Source) -> Survey:
        settings = self.settings
        usual = max(min(SAMPLE_SIZE, _SAMPLE_VALUES // source.n_features), 16 * settings.n_clusters)
        shared = self.given is not None and settings.sample is None
        found = survey(
            source,
            settings.seed,
            settings.sample or usual,
            self.progress,
            passes="sample" if settings.sample else "many" if settings.max_iter > 2 else "few",
            beside=Measure(self.method, [self.given]) if shared else None,
        )
        _require_samples(found.census.n_samples, found.census.n_missing, settings.n_clusters, source)
        return found

    def _start(self) -> list[Run]:
        self.progress(Started("starting"))
        sample = self.survey.sample
        if self.survey.complete or self.settings.sample:
            return [Run(state) for state in self._seeds(sample)]
        start = self.method.refresh(self._settle(sample, self._seeds(sample)).state)
        if self.settings.init != SEARCH:
            return [Run(start)]
        scout = Scout.beyond(sample, start.centres)
        (run,), tails = self._pass([Run(start)], scout)
        assert run.score is not None
        corrected = scout.corrected(sample, tails, run.score.counts)
        if corrected is None:
            return [run]
        old, new = self._settle(corrected, [start]), self._settle(corrected, self._seeds(corrected))
        if new.objective < old.objective - 1e-3 * abs(old.objective):
            return [Run(self.method.refresh(new.state))]
        return [run]

    def _seeds(self, sample: Block) -> list[State]:
        settings = self.settings
        assert isinstance(settings.init, str)
        starts = starting_centres(
            settings.init, sample, settings.n_clusters, settings.n_init, self.rng
        )
        return [self.method.start(centres) for centres in starts]

    def _settle(self, sample: Block, states: list[State]) -> Run:
        stopping = Stopping(_SAMPLE_ITERATIONS, _SAMPLE_TOLERANCE * self.scale, renumber=True)
        data = MemoryDataset.from_block(sample)
        return iterate(data, self.method, states, self.profile, stopping)

    def _pass(self, runs: list[Run], scout: Scout | None = None) -> tuple[list[Run], Any]:
        self.progress(Started(f"pass {self.n_passes + 1}"))
        job = Measure(self.method, pending_states(runs), scout)
        stats, tails = self.survey.data.reduce(job, self.progress)
        return self._advance(runs, stats), tails

    def _advance(self, runs: list[Run], stats: Any) -> list[Run]:
        runs = advance_all(runs, stats, self.method, self.profile, self.stopping)
        objective = best_of(runs).objective
        if not np.isfinite(objective):
            raise InputError("The values are so large that the objective overflows. Rescale them.")
        self.n_passes += 1
        self.progress(PassDone(self.n_passes, objective))
        return runs


def _require_samples(
    n_samples: int, n_missing: int, n_clusters: int, source: Source | None = None
) -> None:
    if n_samples >= n_clusters:
        return
    n_weightless = source.n_positions - n_samples - n_missing if source else 0
    causes = [f"{n_missing:,} are missing"] * bool(n_missing)
    causes += [f"{n_weightless:,} have a weight of zero"] * bool(n_weightless)
    raise InputError(
        f"n_clusters={n_clusters} is more than the number of valid samples, n_samples={n_samples}"
        + (f" ({' and '.join(causes)})." if causes else ".")
    )
