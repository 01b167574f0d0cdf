"""Where an image's pixels lie: one value, carried from the input to every output."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
import xarray as xr
from affine import Affine


@dataclass(frozen=True)
class Grid:
    """`transform` maps (column, row) to (x, y), from the outer corner of the first pixel.

    `axes` has the y and x of the pixel centres where they are uneven, and no transform fits.
    """

    shape: tuple[int, int]
    transform: Affine | None = None
    crs_wkt: str | None = None
    axes: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def rotated(self) -> bool:
        return self.transform is not None and bool(self.transform.b or self.transform.d)

    def pixel_area(self) -> float | None:
        """In square metres on the map, if the CRS is projected."""
        if self.transform is None or self.crs_wkt is None:
            return None
        crs = pyproj.CRS(self.crs_wkt)
        if not crs.is_projected:
            return None
        return float(abs(self.transform.determinant) * crs.axis_info[0].unit_conversion_factor ** 2)

    def coords(self) -> dict[str, xr.Variable]:
        """CF coordinates, as rioxarray and GDAL read them."""
        rows, columns = (np.arange(n) for n in self.shape)
        t: Any = self.transform
        coords = {}
        if self.rotated:  # these let a slice of the image find its place
            coords = {"row": xr.Variable("y", rows), "column": xr.Variable("x", columns)}
        elif t is not None or self.axes is not None:
            y, x = self.axes or (t.f + t.e * (rows + 0.5), t.c + t.a * (columns + 0.5))
            described = self._axis_attrs()
            coords = {"y": xr.Variable("y", y, described["Y"])}
            coords["x"] = xr.Variable("x", x, described["X"])
        if attrs := self._mapping_attrs():
            coords["spatial_ref"] = xr.Variable((), 0, attrs)
        return coords

    def _axis_attrs(self) -> dict[str, dict[str, Any]]:
        described = {axis: {"axis": axis} for axis in "YX"}
        for attrs in pyproj.CRS(self.crs_wkt).cs_to_cf() if self.crs_wkt else []:
            described[attrs.get("axis")] = attrs
        return described

    def _mapping_attrs(self) -> dict[str, Any]:
        attrs: dict[str, Any] = {}
        if self.crs_wkt is not None:
            attrs = pyproj.CRS(self.crs_wkt).to_cf()
            attrs["crs_wkt"] = attrs["spatial_ref"] = self.crs_wkt
        if self.transform is not None:
            attrs["GeoTransform"] = " ".join(repr(float(n)) for n in self.transform.to_gdal())
        return attrs
