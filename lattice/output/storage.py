"""Result files: netCDF that plain xarray opens."""

import io
import os
from numbers import Integral
from pathlib import Path

import xarray as xr

from lattice.core.atomic import write_atomically
from lattice.core.errors import ModelError
from lattice.core.provenance import FORMAT_VERSION


def save(result: xr.Dataset, path: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Write a result to `path`. The file appears whole or not at all.

    Raises:
        ModelError: If `path` exists and `overwrite` is false.
    """
    target = Path(path)
    if not isinstance(result, xr.Dataset):
        raise ModelError(f"cannot save a {type(result).__name__}; give a Dataset, such as simulate returns")
    if target.is_dir():
        raise ModelError(f"{target} is a folder; give the name of a file, such as result.nc")
    if target.exists() and not overwrite:
        raise ModelError(f"{target} exists already; choose another name, or pass overwrite=True")
    # Grids shrink several times over at little cost. Densities would take longer than the run that made them.
    grids = [
        name
        for name, variable in result.data_vars.items()
        if variable.dtype.itemsize == 1 and variable.size > 1
    ]
    encoding = {name: {"zlib": True, "complevel": 1} for name in grids}
    stamped = result.drop_encoding().assign_attrs(format_version=FORMAT_VERSION)
    # Encoded in memory first, because HDF5 can crash the process when a disk fills under it.
    image = io.BytesIO()
    stamped.to_netcdf(image, engine="h5netcdf", encoding=encoding)
    write_atomically(target, image.getbuffer())


def open_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a saved result into memory.

    Raises:
        ModelError: If the file is missing, damaged, not a result, or of a newer format.
    """
    source = Path(path)
    if source.is_dir():
        source /= "result.nc"
    if not source.is_file():
        raise ModelError(f"{source} does not exist; give the path of a saved result")
    try:
        result = xr.load_dataset(source, engine="h5netcdf")
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise ModelError(
            f"{source} is truncated, damaged or not a result file; copy it again or repeat the run"
        ) from error
    version = result.attrs.get("format_version")
    if not isinstance(version, Integral):
        raise ModelError(f"{source} has no format_version, so it is not a result; open it with xarray")
    if int(version) > FORMAT_VERSION:
        raise ModelError(
            f"{source} has format_version = {version}, but this release reads up to {FORMAT_VERSION}; "
            "upgrade lattice-harvest"
        )
    return result
