"""Maps in netCDF files, classic or built on HDF5."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from lattice.core.errors import ModelError, quoted, suggest
from lattice.model.landscape.grid import require_shape
from lattice.model.landscape.rasters.labelled import read_labelled
from lattice.model.landscape.rasters.raster import Raster

if TYPE_CHECKING:
    import xarray as xr

# What the netCDF library leaves in the cells that were never written.
_DEFAULT_FILLS = {"int16": -32767, "int32": -2147483647} | dict.fromkeys(("float32", "float64"), 9.969209968386869e36)


def read_netcdf(content: bytes, variable: str | None, name: str) -> Raster:
    """The raster of `variable`, or of the only map in the file. `name` is for warnings."""
    with _opened(content) as dataset:
        array = dataset[_choose(dataset, variable)]
        require_shape((array.size // max(array.shape[-1], 1), array.shape[-1]))
        for mapping in set(str(array.attrs.get("grid_mapping")).split(":")[:1]) & set(dataset.variables):
            array = array.assign_coords({mapping: ((), 0, dataset[mapping].attrs)})
        return read_labelled(_with_gaps_marked(array.load()), name)


@contextmanager
def _opened(content: bytes) -> Iterator["xr.Dataset"]:
    import xarray as xr

    if content.startswith(b"CDF\x05"):
        raise ModelError("the file is in netCDF's CDF-5 form; save it as netCDF-4")
    is_classic = content.startswith(b"CDF")
    undecoded: dict[str, Any] = dict.fromkeys(("mask_and_scale", "decode_times", "decode_timedelta"), False)
    try:
        if not is_classic:
            _refuse_other_files(content)
        reader: dict[str, Any] = {"engine": "scipy"} if is_classic else {"engine": "h5netcdf", "phony_dims": "sort"}
        with xr.open_dataset(io.BytesIO(content), create_default_indexes=False, **reader, **undecoded) as dataset:
            yield dataset
    except ModelError:
        raise
    except (OSError, ValueError, TypeError, LookupError, RuntimeError, OverflowError, MemoryError):
        raise ModelError("the netCDF file is truncated or damaged; export it again") from None


def _refuse_other_files(content: bytes) -> None:
    """HDF5 lets a file take its numbers from any other file."""
    import h5py

    with h5py.File(io.BytesIO(content)) as file:
        paths: list[str] = []
        file.visit_links(paths.append)
        for path in paths:
            link = file.get(path, getlink=True)
            item = file[path] if isinstance(link, h5py.HardLink) else None
            is_stored_outside = isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)
            if is_stored_outside or isinstance(link, h5py.ExternalLink):
                raise ModelError(f"its {quoted(path)} refers to another file; save the map in one file")


def _choose(dataset: "xr.Dataset", variable: str | None) -> str:
    helpers = {str(array.attrs.get("bounds")) for array in dataset.variables.values()}
    maps = [str(key) for key, array in dataset.data_vars.items() if array.ndim > 1 and key not in helpers]
    if not maps:
        raise ModelError("it holds no variable with rows and columns; save the map in it")
    if variable is None and len(maps) > 1:
        raise ModelError(f'it holds {", ".join(maps[:30])}; pick one with {{ file = ..., variable = "{maps[0]}" }}')
    if variable is not None and variable not in maps:
        raise ModelError(f"it has no map called {quoted(variable)}; {suggest(variable, maps)}")
    return variable or maps[0]


def _with_gaps_marked(array: "xr.DataArray") -> "xr.DataArray":
    """`array` with the rules that hold only in a file applied: unsigned types, default fills and valid ranges."""
    attrs, stored = dict(array.attrs), array.to_numpy()
    if stored.dtype.kind not in "iuf":
        return array
    if stored.dtype.name in _DEFAULT_FILLS:
        attrs.setdefault("_FillValue", _DEFAULT_FILLS[stored.dtype.name])
    if str(attrs.get("_Unsigned")).lower() == "true" and stored.dtype.kind == "i":
        stored = stored.astype(f"u{stored.itemsize}")
        for key in attrs.keys() & {"_FillValue", "missing_value", "valid_range", "valid_min", "valid_max"}:
            attrs[key] = np.asarray(attrs[key]).astype(stored.dtype)
    low, high = attrs.get("valid_range", (attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)))
    if (invalid := (stored < low) | (stored > high)).any():
        attrs["nodata"] = np.unique(stored[invalid])
    marked = array.copy(data=stored)
    marked.attrs = attrs
    return marked
