"""Maps given as xarray's labelled arrays, whose coordinates say where they lie."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lattice.core.errors import ModelError
from lattice.model.landscape.crs import LONGITUDE_LATITUDE, Crs, from_wkt
from lattice.model.landscape.grid import require_shape
from lattice.model.landscape.rasters.arrays import read_array
from lattice.model.landscape.rasters.axes import LATITUDES, LONGITUDES, X_NAMES, Y_NAMES, Axis, on_axes
from lattice.model.landscape.rasters.raster import Raster

if TYPE_CHECKING:
    import xarray as xr

_NODATA_KEYS = ("_FillValue", "missing_value", "nodata")


def read_labelled(array: "xr.DataArray", name: str) -> Raster:
    """The raster in `array`, placed by its coordinates. `name` is for warnings."""
    x, y = _coordinate(array, "x", X_NAMES, "east"), _coordinate(array, "y", Y_NAMES, "north")
    flat = _flattened(array, {dim for axis in (x, y) if axis is not None for dim in axis.dims})
    require_shape(flat.shape)
    if x is not None and y is not None and x.dims == y.dims and x.ndim == 1:
        raise ModelError("it is a list of points; give a grid, with a dimension for each coordinate")
    if (x is not None and _runs_along(x) == flat.dims[0]) or (y is not None and _runs_along(y) == flat.dims[1]):
        flat = flat.transpose()
    crs = _system(array, x, y)
    across, down = _axis(x, flat.dims[1], crs), _axis(y, flat.dims[0], crs)
    raster = on_axes(_decoded(flat.to_numpy(), flat.attrs), across, down, crs, name)
    # The rows of a curved grid tell which way is north, but no more.
    return raster if _is_straight(x) and _is_straight(y) else replace(raster, grid=None)


def _coordinate(array: "xr.DataArray", axis: str, names: tuple[str, ...], towards: str) -> "xr.DataArray | None":
    found = [
        coordinate
        for key, coordinate in array.coords.items()
        if coordinate.ndim in (1, 2)
        and coordinate.dtype.kind in "iuf"
        and (
            str(key).lower() in names
            or str(coordinate.attrs.get("axis")).lower() == axis
            or str(coordinate.attrs.get("standard_name")) in (f"projection_{axis}_coordinate", names[-1])
            or str(coordinate.attrs.get("units")).lower() in (f"degrees_{towards}", f"degree_{towards}")
        )
    ]
    return min(found, key=lambda coordinate: coordinate.ndim, default=None)


def _flattened(array: "xr.DataArray", spatial: set[Hashable]) -> "xr.DataArray":
    """`array` without its further dimensions of length 1, such as a band or a time."""
    for dim in array.dims:
        if array.ndim > 2 and array.sizes[dim] == 1 and dim not in spatial:
            array = array.squeeze(dim)
    if array.ndim > 2:
        sizes = ", ".join(f"{dim}: {size}" for dim, size in array.sizes.items())
        raise ModelError(f"it has the dimensions ({sizes}); pick one map with xarray's isel, and pass that")
    return array


def _runs_along(coordinate: "xr.DataArray") -> Hashable:
    if coordinate.ndim == 1:
        return coordinate.dims[0]
    return max(coordinate.dims, key=lambda dim: float(np.ptp(coordinate.to_numpy(), coordinate.dims.index(dim)).mean()))


def _is_straight(coordinate: "xr.DataArray | None") -> bool:
    if coordinate is None or coordinate.ndim == 1:
        return True
    return not np.ptp(coordinate.to_numpy(), 1 - coordinate.dims.index(_runs_along(coordinate))).any()


def _axis(coordinate: "xr.DataArray | None", dim: Hashable, crs: Crs | None) -> Axis | None:
    if coordinate is None or dim not in coordinate.dims:
        return None
    line = coordinate.isel({other: 0 for other in coordinate.dims if other != dim}).to_numpy()
    # By way of text, single precision gives the 32.1 that was meant and not 32.099998.
    axis: Axis = line.astype(str).astype(float) if line.dtype == np.float32 else line.astype(float)
    return axis * 1000 / crs.metres if crs and str(coordinate.attrs.get("units")) == "km" else axis


def _system(array: "xr.DataArray", x: "xr.DataArray | None", y: "xr.DataArray | None") -> Crs | None:
    holders = [*(coordinate.attrs for coordinate in array.coords.values()), array.attrs]
    stated = (from_wkt(attrs.get(key)) for attrs in holders for key in ("spatial_ref", "crs_wkt", "crs"))
    crs = next(filter(None, stated), None)
    if _is_angle(x, LONGITUDES) and _is_angle(y, LATITUDES) and not (crs and crs.in_degrees):
        return LONGITUDE_LATITUDE
    return crs


def _is_angle(coordinate: "xr.DataArray | None", names: tuple[str, ...]) -> bool:
    if coordinate is None:
        return False
    return str(coordinate.name).lower() in names or str(coordinate.attrs.get("units")).startswith("degrees_")


def _decoded(stored: np.ndarray[Any, Any], attrs: Mapping[Hashable, Any]) -> Raster:
    """What the stored numbers stand for, by the attributes that xarray removes once it has applied them."""
    raster = read_array(stored)
    if stored.dtype == bool:  # a comparison, which keeps the attributes of what was compared
        return raster
    try:
        gaps = [np.asarray(attrs[key], float) for key in _NODATA_KEYS if attrs.get(key) is not None]
        scale, offset = (np.asarray(attrs.get(*key), float).item() for key in (("scale_factor", 1), ("add_offset", 0)))
    except (ValueError, TypeError):
        raise ModelError("its fill value, scale or offset is not a number; correct or remove it") from None
    known = raster.known
    for gap in gaps:
        with np.errstate(over="ignore"):
            known = known & ~np.isin(stored, gap.astype(stored.dtype) if stored.dtype.kind == "f" else gap)
    return Raster(stored, known).scaled(scale, offset)
