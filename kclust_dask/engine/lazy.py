"""Passes over a Dask array."""

import math
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from dask.task_spec import Task, TaskRef

from kclust_dask.engine.dataset import Dataset, PartJob, add_all, split_evenly
from kclust_dask.engine.events import Listener, ignore
from kclust_dask.engine.pieces import Piece
from kclust_dask.engine.recipes import Graph, Recipes, plan
from kclust_dask.engine.scheduler import Scheduler
from kclust_dask.engine.source import Source

T = TypeVar("T")

PART_BYTES = 2**27  # a task's scheduling costs about as much as 5 MB of work
KEEP_SHARE = 0.25  # of the workers' memory: well below where Dask starts to spill


@dataclass(frozen=True)
class _Part:
    """`pieces(*values of needs)` yields the pieces from index `first` on."""

    first: int
    pieces: Callable[..., Iterator[Piece]]
    needs: tuple[Any, ...]

    def task(self, key: Any, job: PartJob[Any]) -> Task:
        return Task(key, _run, job, self.first, self.pieces, *map(TaskRef, self.needs))


class LazyDataset(Dataset):
    """Keeps the decoded pieces on the workers if `reused` and they fit well; else reads again."""

    def __init__(self, source: Source, reused: bool = True) -> None:
        self._scheduler = Scheduler(source.values)
        threads, memory = self._scheduler.resources()
        recipes, self._graph = plan(source)
        n_parts = threads * math.ceil(max(source.nbytes, 1) / (threads * PART_BYTES))
        self._parts = []
        for span in split_evenly(len(recipes), n_parts):
            group = Recipes.of(recipes[span.start : span.stop])
            self._parts.append(_Part(span.start, group.pieces, group.needs))
        self.kept = reused and source.nbytes <= KEEP_SHARE * memory
        if self.kept:
            self._keep()

    def _keep(self) -> None:
        graph, keys = self._mapped("kclust-keep", _collect)
        self._graph = self._scheduler.hold(graph, keys)
        self._parts = [_Part(p.first, iter, (k,)) for p, k in zip(self._parts, keys, strict=True)]

    def _mapped(self, prefix: str, job: PartJob[Any]) -> tuple[Graph, list[Any]]:
        name = f"{prefix}-{uuid.uuid4().hex}"
        tasks = {(name, i): part.task((name, i), job) for i, part in enumerate(self._parts)}
        return self._graph | tasks, list(tasks)

    def reduce_parts(self, job: PartJob[T], progress: Listener = ignore, bulky: bool = False) -> T:
        graph, leaves = self._mapped("kclust-pass", job)
        keys, fan_in = leaves, 2 if bulky else 16
        while len(keys) > 1:
            name = f"kclust-merge-{uuid.uuid4().hex}"
            groups = [keys[i : i + fan_in] for i in range(0, len(keys), fan_in)]
            keys = [(name, i) for i in range(len(groups))]
            for key, group in zip(keys, groups, strict=True):
                graph[key] = Task(key, add_all, *map(TaskRef, group))
        return self._scheduler.compute(graph, keys[0], leaves, progress)


def _run(job: PartJob[T], first: int, pieces: Callable[..., Iterator[Piece]], *inputs: Any) -> T:
    return job(first, pieces(*inputs))


def _collect(first: int, pieces: Iterator[Piece]) -> list[Piece]:
    return list(pieces)
