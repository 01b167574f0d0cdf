"""An opened image, and its form as a `DataArray`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from kclust_dask.engine.pieces import Decoder
from kclust_dask.engine.source import Array, Source
from kclust_dask.errors import InputError, listing
from kclust_dask.io.rasters.grid import Grid
from kclust_dask.io.rasters.windows import window_shape
from kclust_dask.methods.block import Scaling

Label = str | int


@dataclass(frozen=True)
class Band:
    """`label` is the band's name, or its number if it has none."""

    label: Label
    nodata: float | None = None
    scale: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Image:
    """Lazy `values` (band, y, x) in the stored dtype, and a lazy mask (y, x), true where `valid`.

    `missing` says whether "any" band at its nodata value makes a pixel missing, or only "all".
    """

    values: Array
    bands: tuple[Band, ...]
    grid: Grid
    valid: Array | None = None
    missing: str = "any"

    @property
    def labels(self) -> list[Label]:
        return [band.label for band in self.bands]

    @property
    def scaling(self) -> Scaling | None:
        """From stored values to physical ones."""
        if all(band.scale == 1 and band.offset == 0 for band in self.bands):
            return None
        return Scaling(*np.array([(b.scale, b.offset) for b in self.bands], np.float64).T.copy())

    def source(self) -> Source:
        # NaN is missing under either rule, whether or not the file says so.
        nodata = tuple(
            None if b.nodata is None or np.isnan(b.nodata) else b.nodata for b in self.bands
        )
        marked = any(value is not None for value in nodata)
        decoder = Decoder(nodata if marked else None, self.missing == "all", self.scaling)
        return Source.aligned(self.values, None, self.valid, decoder)

    def take(self, picks: Sequence[int]) -> "Image":
        if list(picks) == list(range(len(self.bands))):
            return self
        whole = self.values.rechunk({0: -1})
        chunks = ((len(picks),), *whole.chunks[1:])
        values = whole.map_blocks(np.take, tuple(picks), 0, chunks=chunks, meta=whole._meta)
        return replace(self, values=values, bands=tuple(self.bands[i] for i in picks))

    def in_even_windows(self) -> "Image":
        """Chunked as an output is, whatever chunks the caller's array had."""
        _, rows, columns = self.values.chunks
        unit = max(rows), max(columns)
        window = window_shape(self.grid.shape, unit, len(self.bands) * self.values.dtype.itemsize)
        return replace(self, values=self.values.rechunk((-1, *window)))

    def to_xarray(self) -> xr.DataArray:
        coords: dict[str, Any] = {"band": self.labels, **self.grid.coords()}
        attrs: dict[str, Any] = {} if self.missing == "any" else {"missing": self.missing}
        if self.valid is not None:
            coords["valid"] = (("y", "x"), self.valid)
        for name, field, usual in PER_BAND:
            values = [getattr(band, field) for band in self.bands]
            if len({repr(value) for value in values}) > 1:  # a coordinate survives `sel(band=...)`
                coords[f"band_{field}"] = ("band", np.array(values, np.float64))
            elif values[0] != usual:
                attrs[name] = values[0]
        image = xr.DataArray(self.values, coords, ("band", "y", "x"), attrs=attrs, name="image")
        if "spatial_ref" in coords:
            image.encoding["grid_mapping"] = "spatial_ref"
        return image


# A band's CF attribute, its field, and the value that needs no mention.
PER_BAND = (
    ("_FillValue", "nodata", None),
    ("scale_factor", "scale", 1),
    ("add_offset", "offset", 0),
)


def storable(nodata: Any, dtype: np.dtype) -> float | None:
    """`nodata` as it compares with values of `dtype`, or None if no value can equal it."""
    if nodata is None:
        return None
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return float(dtype.type(nodata))
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return int(nodata) if low <= nodata <= high and nodata == int(nodata) else None


def pick_bands(labels: Sequence[Label], wanted: Sequence[Label] | None) -> list[int]:
    """The positions of bands given by name, or by number from 1."""
    if wanted is None:
        return list(range(len(labels)))
    picks = [find_band(labels, label) for label in wanted]
    for label, pick in zip(wanted, picks, strict=True):
        if pick is None:
            raise InputError(f"There is no band {label!r}. The bands are: {listing(labels, 20)}.")
    if not picks or len(set(picks)) < len(picks):
        raise InputError(f"--bands must name each band once, but it is [{listing(wanted)}].")
    return [pick for pick in picks if pick is not None]


def find_band(labels: Sequence[Label], label: Label) -> int | None:
    names, name = [str(each) for each in labels], str(label)
    if name in names:
        return names.index(name)
    folded = [each.casefold() for each in names]
    if folded.count(name.casefold()) == 1:
        return folded.index(name.casefold())
    named = isinstance(labels[0], str)
    return int(name) - 1 if named and name.isdecimal() and 1 <= int(name) <= len(names) else None


def band_labels(names: Any) -> list[Label]:
    """Distinct names or whole numbers as they are. Otherwise the bands are numbered from 1."""
    plain = [n.decode() if isinstance(n, bytes) else n for n in np.asarray(names, object).tolist()]
    if len(set(plain)) < len(plain) or any(name in (None, "") for name in plain):
        return list(range(1, len(plain) + 1))
    if all(isinstance(name, int | float | np.number) and float(name) % 1 == 0 for name in plain):
        return [int(name) for name in plain]
    return [str(name) for name in plain]
