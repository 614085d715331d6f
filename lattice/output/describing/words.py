"""Wording that several kinds of result share."""

import numpy as np
import xarray as xr

from lattice.output.describing.numbers import format_cell

PATCH_NAMES = {"reserve": "reserve", "open": "open patch", "both": "habitat"}


def counted(count: int, one: str, several: str = "") -> str:
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def listed(names: list[str]) -> str:
    """Names as in a sentence."""
    return " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)


def point_name(values: xr.DataArray) -> str:
    """The settings of the point of a sweep at which `values` is highest."""
    point = np.unravel_index(np.nanargmax(values.values), values.shape)
    return ", ".join(
        f"{axis} = {format_cell(values[axis].values[index])}" for axis, index in zip(values.dims, point, strict=True)
    )


def heading(result: xr.Dataset) -> str:
    """The model's name, and the closure if it needed one."""
    return f"{result.model_name}, {result.method} closure" if "patch" in result.dims else str(result.model_name)


def source(result: xr.Dataset) -> str:
    return f"The {result.method} closure" if "patch" in result.dims else "The equations"
