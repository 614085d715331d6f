"""Maps given as arrays, in memory or in NumPy's `.npy` format."""

import io
from tokenize import TokenError
from typing import Any

import numpy as np

from lattice.core.errors import ModelError
from lattice.model.landscape.grid import require_shape
from lattice.model.landscape.rasters.raster import Raster, from_numbers

_NUMERIC_KINDS = "biuf"
_DAMAGED = "the .npy file is truncated or damaged; save it again"


def read_array(array: object) -> Raster:
    """The raster in anything that NumPy takes for an array. Masked cells are NODATA."""
    try:
        values = np.asarray(array)
    except (ValueError, TypeError):
        raise ModelError("its rows differ in length; give a rectangular grid") from None
    if values.dtype.kind not in _NUMERIC_KINDS or values.ndim == 0:
        raise ModelError("this is not a map; give a file's path, or a grid of numbers")
    values = values.reshape(_map_shape(values.shape))
    raster = from_numbers(values)
    if isinstance(array, np.ma.MaskedArray):
        return Raster(values, raster.known & ~np.ma.getmaskarray(array).reshape(values.shape))
    return raster


def read_npy(content: bytes) -> Raster:
    """The raster in a `.npy` file. Pickled objects are never loaded."""
    stream = io.BytesIO(content)
    shape, by_column, dtype = read_npy_header(stream)
    try:
        cells = np.frombuffer(content, dtype, shape[0] * shape[1], stream.tell())
        return from_numbers(cells.reshape(shape, order="F" if by_column else "C"))
    except (ValueError, TypeError):
        raise ModelError(_DAMAGED) from None


def read_npy_header(stream: io.BytesIO) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape, whether columns come first, and the type of cell, if these can be a map's."""
    npy = np.lib.format
    try:
        major, _ = npy.read_magic(stream)
        read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
        shape, by_column, dtype = read_header(stream)
    except (ValueError, TypeError, SyntaxError, TokenError, RecursionError):
        raise ModelError(_DAMAGED) from None
    if dtype.kind not in _NUMERIC_KINDS:
        raise ModelError(f"it holds {dtype.name} items; save an array of numbers")
    return _map_shape(shape), by_column, dtype


def _map_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """`shape` less an axis for its one band, which rasterio puts first and picture libraries last."""
    if len(shape) == 3 and 1 in shape[::2]:
        shape = shape[1:] if shape[0] == 1 else shape[:2]
    require_shape(shape)
    return shape
