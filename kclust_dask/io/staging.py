"""Build an output beside its place, and move it there only when it is whole."""

import os
import uuid
from contextlib import suppress

from kclust_dask.documents import Format
from kclust_dask.errors import InputError, RunError
from kclust_dask.storage import Location

UNFINISHED = Format("unfinished-run", 1)
_ROOT_METADATA = ("zarr.json", ".zgroup")
_METADATA = (".zattrs", ".zarray", ".zmetadata", *_ROOT_METADATA)  # in the order of writing


class Staging:
    """The folder OUT.partial, which holds a run's checkpoint and the chunks written so far."""

    def __init__(self, out: Location) -> None:
        self.out = out.resolved()
        self.folder = Location(f"{self.out}.partial")
        self.marker = self.folder / "unfinished.json"
        self.checkpoint = self.folder / "checkpoint.json"
        self._replaced, self._switching = self.folder / "replaced", self.folder / "switching"

    def recover(self) -> None:
        """Undo a switch that was cut short, so that the earlier result is back in its place."""
        if not self._switching.exists():
            return
        if not _is_whole(self.out):
            self.out.remove()
            if _is_whole(self._replaced):
                _move(self._replaced, self.out)
        self._replaced.remove()
        self._switching.remove()

    def check(self, resume: bool, overwrite: bool) -> None:
        strangers = self.folder.exists() and not UNFINISHED.owns(self.marker)
        if strangers and (self.folder.is_file() or not all(map(_is_leftover, self.folder.names()))):
            raise InputError(f"{self.folder} is in the way, and is not kclust's. Move it.")
        if self.checkpoint.exists() and not (resume or overwrite):
            raise InputError(
                f"An unfinished run lies in {self.folder}. "
                "Pass --resume to continue it, or --overwrite to start again."
            )

    def begin(self, keep: bool) -> str:
        """Returns the run's identifier, which is new unless what is there is kept."""
        if keep and self.marker.exists():
            return str(UNFINISHED.read(self.marker).get("run"))
        self.discard()
        run = uuid.uuid4().hex
        UNFINISHED.write(self.marker, {"run": run})
        return run

    def draft(self, name: str) -> Location:
        """The folder for the chunks of one exact output. Those of any other are dropped."""
        for other in self.folder.names():
            if other.startswith("draft-") and other != f"draft-{name}":
                (self.folder / other).remove()
        return self.folder / f"draft-{name}"

    def publish(self, draft: Location) -> None:
        """Put the Zarr store `draft` in the output's place."""
        self._switching.write(b"")
        try:
            if _is_whole(self.out):
                _move(self.out, self._replaced)
                self.out.remove()
            _move(draft, self.out)
        except BaseException:
            with suppress(RunError):  # then the next run recovers
                self.recover()
            raise

    def discard(self) -> None:
        # The marker goes last, so that what a crash leaves is still known to be ours.
        for name in sorted(
            self.folder.names(), key=lambda n: (n == self.marker.name, n != "switching")
        ):
            (self.folder / name).remove()
        self.folder.remove()


def _is_leftover(name: str) -> bool:
    """A worker may still write a chunk after the client has cleared the folder."""
    return name.startswith((".", "draft-"))


def _is_whole(store: Location) -> bool:
    return any((store / name).exists() for name in _ROOT_METADATA)


def metadata_last(key: str) -> tuple[int, int]:
    """A sort key. Written in this order, a store cannot be opened before it is whole."""
    name = key.rpartition("/")[2]
    return (1 + ("/" not in key), _METADATA.index(name)) if name in _METADATA else (0, 0)


def _move(source: Location, target: Location) -> None:
    """An object store cannot rename, so there the objects are copied, within the store."""
    with target.writing():
        if source.local:
            os.rename(source.url, target.url)
            return
        fs, origin = source.filesystem()
        destination = target.filesystem()[1]
        keys = sorted(source.files(), key=metadata_last)
        chunks = [key for key in keys if metadata_last(key)[0] == 0]
        metadata = keys[len(chunks) :]
        for batch in filter(None, [chunks, *([key] for key in metadata)]):
            paths = ([f"{folder}/{key}" for key in batch] for folder in (origin, destination))
            fs.copy(*paths, on_error="raise")
        for key in reversed(metadata):
            fs.rm_file(f"{origin}/{key}")
