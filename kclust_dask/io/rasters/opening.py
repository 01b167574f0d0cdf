"""Open an image of any supported kind."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import rioxarray  # noqa: F401  (gives what we return its `.rio`)
import xarray as xr
import zarr

from kclust_dask.errors import InputError
from kclust_dask.io.npy import npy_variable
from kclust_dask.io.rasters.arrays import image_of_tree
from kclust_dask.io.rasters.choices import Choices
from kclust_dask.io.rasters.gdal import image_of_file
from kclust_dask.io.rasters.image import Image, storable
from kclust_dask.io.variables import Group, join
from kclust_dask.io.xarray_trees import netcdf_tree, xarray_tree
from kclust_dask.io.zarr_trees import zarr_tree
from kclust_dask.storage import Location


def open_image(
    path: Any,
    *,
    variable: str | None = None,
    bands: Sequence[str | int] | None = None,
    sel: Mapping[str, int] | None = None,
    band_dim: str | int | None = None,
    nodata: float | str | None = None,
    missing: str | None = None,
    alpha: str = "auto",
) -> xr.DataArray:
    """A lazy `DataArray` (band, y, x) in the stored dtype, with its grid and missing-data rule.

    Costs no pass: only metadata and coordinates are read.

    Parameters
    ----------
    path : a path or URL of Zarr, GeoTIFF, VRT, netCDF, .npy or a photo; or an array in memory
    variable : the array or group to read, where there are several
    bands : names, or numbers from 1, in the order wanted
    sel : an index for each further dimension, such as {"time": 0}
    band_dim : the name or position of the band dimension, where that is not clear
    nodata : a value in place of the file's, or "none"
    missing : "any" (the default) or "all": how many bands at nodata make a pixel missing
    alpha : "auto", "mask" or "band": what a band tagged as alpha is
    """
    rules = {"nodata": nodata, "missing": missing, "alpha": alpha}
    choices = Choices.of(bands, sel, variable=variable, band_dim=band_dim, **rules)
    image = load_image(path, choices).to_xarray()
    if isinstance(path, str | os.PathLike):
        image.encoding["source"] = Location.of(path).url  # so that no output can replace it
    return image


def load_image(data: Any, choices: Choices) -> Image:
    image = _open(data, choices)
    for band in image.bands:
        if band.scale == 0 or not np.isfinite([band.scale, band.offset]).all():
            raise InputError(f"Band {band.label} has scale {band.scale} and offset {band.offset}.")
    if choices.nodata is not None:
        nodata = _given_nodata(choices.nodata, image.values.dtype)
        image = replace(image, bands=tuple(replace(band, nodata=nodata) for band in image.bands))
    return replace(image, missing=choices.missing or image.missing)


def _open(data: Any, choices: Choices) -> Image:
    if isinstance(data, zarr.Array):
        dims = getattr(data.metadata, "dimension_names", None) or data.attrs.get(
            "_ARRAY_DIMENSIONS"
        )
        data = xr.DataArray(da.from_zarr(data), dims=dims, attrs=dict(data.attrs))
    if isinstance(data, np.ndarray | da.Array):
        data = xr.DataArray(data)
    if isinstance(data, xr.DataArray | xr.Dataset | xr.DataTree):
        return image_of_tree(xarray_tree(data), choices)
    if not isinstance(data, str | os.PathLike | Location):
        raise InputError(f"An image is a path, an xarray object or an array, not {type(data)}.")
    location = Location.of(data)
    if location.local or location.suffix != ".zarr":  # a web server lists no folders
        location.require()
    if location.suffix in (".zarr", ".zip") or not location.is_file():
        tree, array = zarr_tree(location)
        return image_of_tree(
            tree, replace(choices, variable=join(array or "", choices.variable or ""))
        )
    if location.suffix == ".npy":
        return image_of_tree({"": Group({}, {"": npy_variable(location)})}, choices)
    if location.read(4) in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"):
        return image_of_tree(netcdf_tree(location), choices)
    return image_of_file(location, choices)


def _given_nodata(given: float | str, dtype: np.dtype) -> float | None:
    if str(given).lower() == "none":
        return None
    try:
        number = float(given) if isinstance(given, str) else given
    except ValueError:
        raise InputError(f"--nodata must be a number or 'none', but it is {given!r}.") from None
    if (nodata := storable(number, dtype)) is None:
        raise InputError(f"--nodata is {given}, which the image's type, {dtype}, cannot hold.")
    return nodata
