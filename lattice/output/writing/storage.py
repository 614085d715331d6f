"""Result files: netCDF that plain xarray opens."""

import io
import os
from numbers import Integral
from pathlib import Path
from typing import Any

import xarray as xr

from lattice.core.atomic import atomic_path
from lattice.core.errors import ModelError
from lattice.core.provenance import FORMAT_VERSION, Result, as_dataset


def save(result: Result, path: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Write a result to `path`. The file appears whole or not at all.

    Raises:
        ModelError: If `path` exists and `overwrite` is false.
    """
    target, result = Path(path), as_dataset(result)
    if target.is_dir():
        raise ModelError(f"{target} is a folder; give the name of a file, such as result.nc")
    if target.exists() and not overwrite:
        raise ModelError(f"{target} exists already; choose another name, or pass overwrite=True")
    # Grids shrink several times over at little cost. Densities would take longer than the run that made them.
    grids = [name for name, variable in result.data_vars.items() if variable.dtype.itemsize == 1 and variable.size > 1]
    encoding = {name: {"zlib": True, "complevel": 1} for name in grids}
    stamped = result.drop_encoding().assign_attrs(format_version=FORMAT_VERSION)
    with atomic_path(target) as temporary, _PatientFile(temporary, "w+") as file:
        stamped.to_netcdf(file, engine="h5netcdf", encoding=encoding)
        if file.failure:
            raise file.failure


class _PatientFile(io.FileIO):
    """Holds back an error in writing, because HDF5 can crash the process when a disk fills under it."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        content = rest = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(content)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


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


open = open_result  # its public name
