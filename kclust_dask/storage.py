"""Paths and URLs alike. Credentials come from each process's environment, never from a URL."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import fsspec

from kclust_dask.errors import InputError, RunError, missing_extra

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Location:
    """An absolute path or an fsspec URL. It holds no connection, so it is safe in a task graph."""

    url: str

    @classmethod
    def of(cls, path: "PathLike | Location") -> "Location":
        if isinstance(path, Location):
            return path
        text = os.fspath(path).removeprefix("file://")
        if not text:
            raise InputError("A path is empty.")
        if "://" not in text:
            return cls(os.path.abspath(os.path.expanduser(text)))
        parts = urlsplit(text.rpartition("::")[2])
        if parts.password or parts.query:
            raise InputError(
                f"A {parts.scheme}:// URL must not hold a password or a query, because it is sent "
                "to the workers and printed. Give credentials through the environment."
            )
        return cls(text.rstrip("/"))

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.url}/{name}") if name else self

    @property
    def local(self) -> bool:
        return "://" not in self.url

    @property
    def name(self) -> str:
        return os.path.basename(self.url)

    @property
    def suffix(self) -> str:
        return os.path.splitext(self.name)[1].lower()

    @property
    def parent(self) -> "Location":
        return Location(os.path.dirname(self.url))

    def resolved(self) -> "Location":
        return Location(os.path.realpath(self.url)) if self.local else self

    def overlaps(self, other: "Location") -> bool:
        """Whether the two are the same, or one lies inside the other."""
        a, b = (Path(location.resolved().url) for location in (self, other))
        return a.is_relative_to(b) or b.is_relative_to(a)

    def filesystem(self) -> tuple[Any, str]:
        """The fsspec file system, and the path in it."""
        if self.local:
            return fsspec.filesystem("file"), self.url
        try:
            return fsspec.url_to_fs(self.url, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            if self.url.startswith("s3://") and isinstance(error, ImportError):
                raise missing_extra("s3://", "s3") from None
            raise InputError(f"Cannot reach {self}: {error}") from None

    def exists(self) -> bool:
        fs, path = self.filesystem()
        with self._reading():
            return bool(fs.exists(path))

    def is_file(self) -> bool:
        fs, path = self.filesystem()
        with self._reading():
            return bool(fs.isfile(path))

    def require(self) -> None:
        if not self.exists():
            raise InputError(f"{self} does not exist.")

    def names(self) -> list[str]:
        """What lies directly in this folder."""
        fs, path = self.filesystem()
        with self._reading(), suppress(FileNotFoundError):
            return sorted(os.path.basename(p.rstrip("/")) for p in fs.ls(path, detail=False))
        return []

    def files(self) -> list[str]:
        """Every file below this folder, relative to it."""
        fs, path = self.filesystem()
        with self._reading():
            return [name[len(path) + 1 :] for name in fs.find(path)]

    def read(self, most: int | None = None) -> bytes:
        fs, path = self.filesystem()
        with self._reading():
            return bytes(fs.cat_file(path, end=most))

    def write(self, content: bytes) -> None:
        """All or nothing: a reader sees the old content or the new."""
        if not self.local:
            fs, path = self.filesystem()
            with self.writing():
                fs.pipe_file(path, content)
            return
        with self.replacing() as draft:
            draft.write_bytes(content)

    @contextmanager
    def replacing(self, folder: Path | None = None) -> Iterator[Path]:
        """A local path to write, whose file takes this one's place if all goes well.

        It lies in `folder`, which must then be on the same file system.
        """
        target = self.resolved()
        folder = folder or Path(target.parent.url if self.local else tempfile.gettempdir())
        draft = folder / f".{uuid.uuid4().hex[:12]}-{self.name[-100:]}"
        try:
            with self.writing():
                folder.mkdir(parents=True, exist_ok=True)
                yield draft
                if self.local:
                    with open(draft, "rb+") as file:
                        os.fsync(file.fileno())
                    os.replace(draft, target.url)
                else:
                    fs, path = self.filesystem()
                    fs.put_file(str(draft), path)
        finally:
            with suppress(OSError):
                draft.unlink()

    def remove(self) -> None:
        fs, path = self.filesystem()
        with self.writing(), suppress(FileNotFoundError):
            if self.local:
                fs.rm(path, recursive=True)
            elif found := fs.find(path):
                fs.rm(found)

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not is_storage_fault(error):
                raise
            raise RunError(f"Cannot write {self}: {reason(error)}.") from error

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise InputError(f"{self} does not exist.") from None
        except Exception as error:
            if not is_storage_fault(error):
                raise
            lasting = isinstance(error, PermissionError | IsADirectoryError | NotADirectoryError)
            kind = InputError if lasting else RunError
            raise kind(f"Cannot read {self}: {reason(error)}.") from error


def is_storage_fault(error: BaseException) -> bool:
    """The clients of object stores raise errors of their own beside `OSError`."""
    package = type(error).__module__.partition(".")[0]
    return isinstance(error, OSError) or package in ("botocore", "aiobotocore", "aiohttp")


def reason(error: BaseException) -> str:
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return text.strip().splitlines()[0].rstrip(".")
