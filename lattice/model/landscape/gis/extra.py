"""Loading the extra `gis`, and keeping GDAL and PROJ off the network."""

import importlib
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lattice.core.errors import ModelError, quoted


def require(package: str, action: str) -> Any:
    """The module `package`, or an error that says how to get it."""
    try:
        return importlib.import_module(package)
    except ImportError:
        raise ModelError(f"{action} needs the extra `gis`; run `pip install rasterio pyogrio`") from None


@contextmanager
def offline_gdal(action: str, failure: str = "") -> Iterator[Any]:
    """Yield rasterio. Its errors become a `ModelError` that says `failure`, or else that `action` failed."""
    rasterio = require("rasterio", action)
    from rasterio import _err, errors

    # Allowed the network, PROJ fetches tables of datum shifts, and the sites would depend on whether it could.
    allowed, os.environ["PROJ_NETWORK"] = os.environ.get("PROJ_NETWORK"), "OFF"
    try:
        with warnings.catch_warnings(), rasterio.Env():
            warnings.simplefilter("ignore", errors.NotGeoreferencedWarning)
            yield rasterio
    except (errors.RasterioError, errors.CRSError, _err.CPLE_BaseError, UnicodeError) as error:
        raise ModelError(failure or f"{action} failed with {quoted(str(error))}; check its coordinate system") from None
    finally:
        os.environ.pop("PROJ_NETWORK", None)
        if allowed is not None:
            os.environ["PROJ_NETWORK"] = allowed
