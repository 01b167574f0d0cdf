"""The rasters that a segmentation can give: its labels, and the quantised image."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from kclust_dask.engine.labels import label_dtype, missing_label
from kclust_dask.engine.source import Array
from kclust_dask.io.rasters.grid import Grid
from kclust_dask.io.rasters.image import Band, Image

_MOST_NAMED = 1024


@dataclass(frozen=True)
class Product:
    """Labels (y, x), or, with a `table` (band, label) that ends in nodata, values (band, y, x)."""

    name: str
    grid: Grid
    n_clusters: int
    nodata: float | None
    bands: tuple[Band, ...] = ()
    table: np.ndarray | None = None

    @classmethod
    def labels(cls, grid: Grid, n_clusters: int) -> "Product":
        return cls("labels", grid, n_clusters, missing_label(label_dtype(n_clusters)))

    @classmethod
    def quantized(cls, image: Image, centres: np.ndarray) -> "Product":
        """Each pixel as its centre, given in physical units, and stored as the image is."""
        dtype = np.dtype(np.uint8 if image.values.dtype.kind == "b" else image.values.dtype)
        stored = image.scaling.invert(centres) if image.scaling else centres
        nodata: float | None = np.nan
        if dtype.kind in "iu":
            limits = np.iinfo(dtype)
            stored = np.rint(stored).clip(limits.min, limits.max)
            marks = [band.nodata for band in image.bands if band.nodata is not None]
            nodata = marks[0] if marks else None if image.valid is None else limits.min
            if nodata is not None:  # no centre may pass for missing
                stored[stored == nodata] += 1 if nodata < limits.max else -1
        table = np.vstack([stored, np.full(stored.shape[1], nodata or 0)]).T.astype(dtype)
        bands = tuple(replace(band, nodata=nodata) for band in image.bands)
        return cls("image", image.grid, len(centres), nodata, bands, table)

    @property
    def dtype(self) -> np.dtype:
        return label_dtype(self.n_clusters) if self.table is None else self.table.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return self.grid.shape if self.table is None else (len(self.table), *self.grid.shape)

    def values(self, labels: np.ndarray) -> np.ndarray:
        return labels if self.table is None else self.table.take(labels, axis=1, mode="clip")

    def to_xarray(self, values: Array) -> xr.DataArray:
        if self.table is not None:
            return Image(values, self.bands, self.grid).to_xarray()
        attrs: dict[str, Any] = {"long_name": "cluster", "nodata": self.nodata}
        if self.n_clusters <= _MOST_NAMED:
            attrs["flag_values"] = list(range(self.n_clusters))
            attrs["flag_meanings"] = " ".join(f"cluster_{k}" for k in range(self.n_clusters))
        labels = xr.DataArray(values, self.grid.coords(), ("y", "x"), self.name, attrs)
        if "spatial_ref" in labels.coords:
            labels.encoding["grid_mapping"] = "spatial_ref"
        return labels
