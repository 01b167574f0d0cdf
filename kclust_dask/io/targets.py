"""Check, before any work, that writing the outputs will cost the user nothing."""

import itertools
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from kclust_dask.errors import InputError
from kclust_dask.storage import Location


@dataclass(frozen=True)
class Target:
    """A place to write. `is_ours` recognises an earlier output of the same kind."""

    location: Location
    is_ours: Callable[[Location], bool]

    def check(self, overwrite: bool) -> None:
        location = self.location
        if location.exists() and (location.is_file() or location.names()):
            if not self.is_ours(location):
                raise InputError(
                    f"{location} exists and is not an output of kclust, so it is never replaced, "
                    "even with --overwrite. Choose another path, or remove it yourself."
                )
            if not overwrite:
                raise InputError(f"{location} exists. Pass --overwrite to replace it.")
        if location.local:
            folder = location.resolved().parent
            while not os.path.lexists(folder.url):
                folder = folder.parent
            if not os.path.isdir(folder.url) or not os.access(folder.url, os.W_OK | os.X_OK):
                fault = "is read-only" if os.path.isdir(folder.url) else "is not a folder"
                raise InputError(f"Cannot write {location}: {folder} {fault}.")


def check_apart(outputs: Sequence[Location], inputs: Iterable[Location]) -> None:
    for output, source in itertools.product(outputs, inputs):
        if output.overlaps(source):
            raise InputError(
                f"The output {output} would overwrite or change the input {source}. "
                "Choose a path outside it."
            )
    for first, second in itertools.combinations(outputs, 2):
        if first.overlaps(second):
            raise InputError(f"The outputs {first} and {second} overlap. Give each its own path.")
