"""Zarr arrays that each worker opens for itself, with retries and errors that name the chunk."""

import asyncio
import itertools
import zipfile
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import zarr
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, StorePath, WrapperStore, ZipStore

from kclust_dask.engine.retries import DELAYS
from kclust_dask.errors import InputError, RunError
from kclust_dask.storage import Location, is_storage_fault, reason


class _PatientStore(WrapperStore):
    """Retries each object on its own, so that a read of many chunks survives a flaky store."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        return await self._retry("read", key, lambda: self._store.get(key, prototype, byte_range))

    async def set(self, key: str, value: Any) -> None:
        await self._retry("write", key, lambda: self._store.set(key, value))

    async def _retry(self, verb: str, key: str, attempt: Any) -> Any:
        for delay in (*DELAYS, None):
            try:
                return await attempt()
            except Exception as error:
                if not is_storage_fault(error):
                    raise
                if delay is None:
                    where = getattr(self._store, "root", None) or getattr(self._store, "path", "")
                    raise RunError(f"Cannot {verb} {where}/{key}: {reason(error)}.") from None
                await asyncio.sleep(delay)


def open_store(location: Location, *, writable: bool = False) -> Any:
    if location.local and location.is_file():
        if not zipfile.is_zipfile(location.url):
            raise InputError(f"{location} is neither a Zarr folder nor a whole zip file.")
        return _PatientStore(sync(ZipStore.open(location.url, mode="r")))
    if location.local:
        return _PatientStore(LocalStore(location.url, read_only=not writable))
    location.filesystem()  # names a missing extra
    url = f"zip://::{location}" if location.suffix == ".zip" else location.url
    return _PatientStore(FsspecStore.from_url(url, read_only=not writable))


@dataclass(frozen=True)
class StoredArray:
    """The array at `path` in a store. It pickles as its address and metadata, with no keys."""

    store: Location
    path: str
    metadata: Any
    writable: bool = False

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "array"}

    @cached_property
    def array(self) -> Any:
        place = StorePath(open_store(self.store, writable=self.writable), self.path)
        # With every chunk stored, a missing one always means unfinished work.
        config = {"write_empty_chunks": True, "order": "C"}
        return zarr.Array(zarr.AsyncArray(self.metadata, place, config))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.metadata.shape)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.array.dtype)

    def __getitem__(self, index: tuple[int | slice, ...]) -> np.ndarray:
        try:
            return np.asarray(self.array[index])
        except (RunError, MemoryError):
            raise
        except Exception as error:  # each codec has its own
            raise InputError(
                f"The chunk {self._first_unreadable(index)} of {self.store} is corrupt: "
                f"{reason(error)}."
            ) from None

    def __setitem__(self, index: tuple[slice, ...], values: np.ndarray) -> None:
        self.array[index] = values

    def keys_of(self, index: tuple[int | slice, ...]) -> dict[str, tuple[slice, ...]]:
        """The stored objects that `index` touches, and the region that each holds."""
        sizes = self.array.shards or self.array.chunks
        ranges = []
        for part, size, length in zip(index, sizes, self.shape, strict=True):
            start, stop = part.indices(length)[:2] if isinstance(part, slice) else (part, part + 1)
            ranges.append(range(start // size, -(-stop // size)))
        return {
            f"{self.path}/{self.metadata.encode_chunk_key(cell)}".lstrip("/"): tuple(
                slice(i * size, (i + 1) * size) for i, size in zip(cell, sizes, strict=True)
            )
            for cell in itertools.product(*ranges)
        }

    def _first_unreadable(self, index: tuple[int | slice, ...]) -> str:
        objects = self.keys_of(index)
        for key, region in objects.items():
            try:
                self.array[region]
            except Exception:
                return key
        return f"near {next(iter(objects))}"
