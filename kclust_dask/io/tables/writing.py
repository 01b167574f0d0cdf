"""Tables of labels, as CSV or Parquet, written all at once or not at all."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from kclust_dask.errors import InputError
from kclust_dask.io.stamps import PARQUET_KEY, is_stamped
from kclust_dask.io.targets import Target
from kclust_dask.storage import Location

SUFFIXES = (".csv", ".parquet")
# CSV has no room for a stamp, so ours are known by the end of their header and first row.
_OUR_CSV = re.compile(
    rb"[^\n]+,(cluster|segment)\n[^\n]*,-?\d+\n|[^\n]+,kmeans,neyman,representative,core\b"
)


@dataclass(frozen=True)
class TableOutput:
    location: Location

    def check(self, overwrite: bool) -> None:
        if self.location.suffix not in SUFFIXES:
            raise InputError(f"The output must end in .csv or .parquet, not {self.location.name}.")
        Target(self.location, _is_ours).check(overwrite)

    def write(self, frames: Iterable[pd.DataFrame], stamp: dict[str, Any]) -> None:
        with self.location.replacing() as draft:
            if self.location.suffix == ".csv":
                _write_csv(frames, draft)
            else:
                _write_parquet(frames, stamp, draft)


def _is_ours(location: Location) -> bool:
    if location.suffix == ".csv":
        return location.is_file() and bool(_OUR_CSV.match(location.read(2**20)))
    return location.is_file() and is_stamped(location)


def as_text(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running a user's text as a formula."""
    formula = isinstance(cell, str) and re.match(r"\s*[=@]|\s*[-+](?![\d.,]*$)|[\t\r]", cell)
    return f"'{cell}" if formula else cell


def _write_csv(frames: Iterable[pd.DataFrame], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        for i, frame in enumerate(frames):
            texts = [name for name in frame if not pd.api.types.is_numeric_dtype(frame[name])]
            for name in texts:
                frame = frame.assign(**{name: frame[name].astype(object).map(as_text)})
            frame.rename(columns=as_text).to_csv(
                file, header=i == 0, index=False, lineterminator="\n"
            )


def _write_parquet(frames: Iterable[pd.DataFrame], stamp: dict[str, Any], path: Path) -> None:
    tables = (pa.Table.from_pandas(frame, preserve_index=False) for frame in frames)
    first = next(tables)
    schema = first.schema.with_metadata({PARQUET_KEY: json.dumps(stamp)})
    with pq.ParquetWriter(path, schema) as writer:
        writer.write_table(first.cast(schema))
        for table in tables:
            writer.write_table(table.cast(schema))
