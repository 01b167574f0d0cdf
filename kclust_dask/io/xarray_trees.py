"""List the arrays of an xarray object or a netCDF file."""

from importlib.util import find_spec
from typing import Any

import xarray as xr

from kclust_dask.errors import InputError, missing_extra
from kclust_dask.io.variables import Group, Tree, Variable
from kclust_dask.storage import Location, reason


def xarray_tree(data: Any) -> Tree:
    if isinstance(data, xr.DataArray):
        return {"": _group(data.coords, {"": data.variable}, {})}
    datasets = data.to_dict() if isinstance(data, xr.DataTree) else {"": data}
    return {path.strip("/"): _group(d.coords, d.data_vars, d.attrs) for path, d in datasets.items()}


def netcdf_tree(location: Location) -> Tree:
    classic = location.read(4) in (b"CDF\x01", b"CDF\x02")
    if not classic and not (find_spec("netCDF4") or (find_spec("h5netcdf") and find_spec("h5py"))):
        raise missing_extra("netCDF", "netcdf")
    if not location.local:
        raise InputError(f"{location}: netCDF is read from a file system only. Convert it to Zarr.")
    options = {"mask_and_scale": False, "decode_times": False, "decode_timedelta": False}
    try:
        if classic:
            return xarray_tree(xr.open_dataset(location.url, cache=False, **options))
        return xarray_tree(xr.open_datatree(location.url, cache=False, **options))
    except (OSError, ValueError) as error:
        raise InputError(f"{location} cannot be read as netCDF: {reason(error)}.") from None


def _group(coords: Any, data: Any, attrs: Any) -> Group:
    variables = {str(name): _variable(str(name), a, True) for name, a in coords.items()}
    variables |= {str(name): _variable(str(name), a, False) for name, a in data.items()}
    return Group(attrs, variables)


def _variable(name: str, array: Any, is_coordinate: bool) -> Variable:
    array = getattr(array, "variable", array)
    attrs = dict(array.attrs)
    if "grid_mapping" in array.encoding:
        attrs.setdefault("grid_mapping", array.encoding["grid_mapping"])
    stored = array.encoding.get("preferred_chunks") or {}
    chunks: list[Any] = [stored.get(dim) for dim in array.dims]
    if not all(isinstance(size, int) for size in chunks):
        chunks = [*[1] * (array.ndim - 1), *array.shape[-1:]]
    return Variable(name, array, tuple(map(str, array.dims)), tuple(chunks), attrs, is_coordinate)
