"""Read a grid from CF, GeoZarr or GDAL attributes, and from coordinates."""

import json
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyproj
from affine import Affine
from rasterio.crs import CRS

from kclust_dask.errors import warn
from kclust_dask.io.rasters.grid import Grid
from kclust_dask.io.variables import Tree, Variable, join

_CRS_KEYS = ("crs_wkt", "spatial_ref", "proj:wkt2", "proj:projjson", "proj:code", "proj:epsg")
_LOOSE_CRS_KEYS = ("_CRS", "crs", "epsg")


def inherited_attrs(tree: Tree, path: str, variable: Variable) -> Mapping[str, Any]:
    """The variable's attributes, then its group's, then those further up that still apply."""
    layers: list[Any] = [variable.attrs, tree[path].attrs]
    for above in sorted(p for p in tree if f"{path}/".startswith(join(p) + "/") or not p)[::-1]:
        for level in pyramid_levels(tree[above].attrs):
            if join(above, level["asset"]) in (path, join(path, variable.name)):
                layers.insert(1 if above == path else len(layers), level)
        layers.append({k: v for k, v in tree[above].attrs.items() if k != "spatial:transform"})
    return ChainMap(*layers)


def pyramid_levels(attrs: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The levels that a group's `multiscales` attribute lists, each with its path as "asset"."""
    pyramid = attrs.get("multiscales")
    if isinstance(pyramid, dict):
        return [level for level in pyramid.get("layout", []) if "asset" in level]
    if isinstance(pyramid, list) and pyramid:  # the older form, from OME-Zarr
        return [{"asset": level["path"]} for level in pyramid[0].get("datasets", [])]
    return []


def read_grid(tree: Tree, path: str, variable: Variable, y: str, x: str) -> Grid:
    attrs, beside = inherited_attrs(tree, path, variable), tree[path].variables
    names = [str(attrs.get("grid_mapping", "")).split(":")[0], "spatial_ref", "crs"]
    mapping = next((beside[name].attrs for name in names if name and name in beside), {})
    attrs = ChainMap(dict(mapping), dict(attrs))
    shape = variable.sizes[y], variable.sizes[x]
    crs, stated = _crs(attrs, mapping), _stated_transform(attrs)

    def along(name: str, dim: str) -> np.ndarray | None:
        found = beside.get(name)
        usable = found and found.shape == (variable.sizes[dim],) and found.array.dtype.kind in "iuf"
        return found.read() if found and usable else None

    if stated is not None and (stated.b or stated.d):
        sliced = _fit(along("row", y), along("column", x), Affine.translation(-0.5, -0.5))
        if sliced is not None:
            stated = stated @ Affine.translation(0.5, 0.5) @ sliced
        return Grid(shape, stated, crs)
    ys, xs = along(y, y), along(x, x)
    if ys is None or xs is None or (stated is not None and _are_indices(ys, xs)):
        return Grid(shape, stated, crs)
    # Coordinates come first: slicing an xarray object leaves its stated transform stale.
    transform = _fit(ys, xs, stated)
    return Grid(shape, transform, crs, (ys, xs) if transform is None else None)


def _are_indices(*axes: np.ndarray) -> bool:
    return all(np.array_equal(axis, np.arange(len(axis))) for axis in axes)


def _fit(ys: np.ndarray | None, xs: np.ndarray | None, stated: Affine | None) -> Affine | None:
    if ys is None or xs is None:
        return None
    row = _fit_axis(ys, stated and (stated.f, stated.e))
    column = _fit_axis(xs, stated and (stated.c, stated.a))
    return Affine(column[1], 0, column[0], 0, row[1], row[0]) if row and column else None


def _fit_axis(centres: np.ndarray, stated: Any) -> tuple[float, float] | None:
    """The origin and step that give these centres, preferring the stated ones, which are exact."""
    rounding = 2 * np.spacing(np.abs(centres).max()) if centres.dtype.kind == "f" else 0
    first, last, n = float(centres[0]), float(centres[-1]), len(centres)
    step = (last - first) / (n - 1) if n > 1 else stated[1] if stated else 0
    for origin, size in filter(None, [stated, (first - step / 2, step)]):
        error = np.abs(origin + size * (np.arange(n) + 0.5) - centres).max()
        if size and error <= max(1e-3 * abs(size), rounding):
            return origin, size
    return None


def _stated_transform(attrs: Mapping[str, Any]) -> Affine | None:
    for key in ("GeoTransform", "spatial:transform", "proj:transform", "transform"):
        value = attrs.get(key, ())
        try:
            numbers = [float(n) for n in (value.split() if isinstance(value, str) else value)]
        except (TypeError, ValueError):
            continue
        if len(numbers) not in (6, 9):
            continue
        transform = Affine.from_gdal(*numbers[:6]) if key[0] == "G" else Affine(*numbers[:6])
        if key == "spatial:transform" and attrs.get("spatial:registration") == "node":
            transform = transform @ Affine.translation(-0.5, -0.5)
        return transform
    return None


def _crs(attrs: Mapping[str, Any], mapping: Mapping[str, Any]) -> str | None:
    key = next((k for k in _CRS_KEYS + _LOOSE_CRS_KEYS if attrs.get(k) is not None), None)
    value = attrs[key] if key else None
    if key == "_CRS" and isinstance(value, dict):
        value = value.get("wkt") or value.get("projjson") or value.get("url")
    try:
        if key not in _CRS_KEYS and "grid_mapping_name" in mapping:
            return str(pyproj.CRS.from_cf(dict(mapping)).to_wkt())
        if value is None:
            return None
        text = json.dumps(value) if isinstance(value, dict) else str(value).strip()
        if text.startswith(("{", "http")):
            text = pyproj.CRS.from_user_input(text).to_wkt()
        if "[" in text:
            pyproj.CRS.from_wkt(text)
            return text
        text = text.removeprefix("+init=")
        return str(CRS.from_string(f"EPSG:{text}" if text.isdigit() else text).to_wkt())
    except (ValueError, pyproj.exceptions.CRSError):
        warn(f"The CRS {str(value)[:60]!r} is not understood, so the output has none.")
        return None
