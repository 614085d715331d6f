"""A result's place on the Earth, in the form of the CF conventions, which GIS programs read."""

from typing import TYPE_CHECKING

from lattice.model.landscape.grid import Grid
from lattice.model.landscape.habitat import Habitat

if TYPE_CHECKING:
    import xarray as xr

# GDAL heeds a geotransform only beside a coordinate system.
_UNKNOWN_SYSTEM = 'LOCAL_CS["unknown",UNIT["unknown",1]]'


def with_coordinates(result: "xr.Dataset", habitat: Habitat) -> "xr.Dataset":
    """`result` with the coordinates `x`, `y` and `crs`, if it is known where `habitat` lies."""
    if (grid := habitat.grid) is None:
        return result
    # GDAL takes x and y only from coordinates that are named as their dimensions are, so it gets its own attributes.
    mapping = (grid.crs.cf_attributes() if grid.crs else {}) | {
        "spatial_ref": grid.crs.wkt if grid.crs else _UNKNOWN_SYSTEM,
        "GeoTransform": " ".join(repr(float(term)) for term in grid.geotransform),
    }
    maps = {
        name: variable.assign_attrs(grid_mapping="crs")
        for name, variable in result.data_vars.items()
        if {"row", "column"} <= set(variable.dims)
    }
    return result.assign(maps).assign_coords(
        x=("column", grid.x, _axis(grid, "x", "longitude", "degrees_east")),
        y=("row", grid.y, _axis(grid, "y", "latitude", "degrees_north")),
        crs=((), 0, mapping),
    )


def _axis(grid: Grid, axis: str, angle: str, degrees: str) -> dict[str, str]:
    if grid.in_degrees:
        return {"standard_name": angle, "units": degrees}
    attributes = {"standard_name": f"projection_{axis}_coordinate"}
    if grid.crs:
        attributes["units"] = "m" if grid.crs.metres == 1 else f"{grid.crs.metres!r} m"
    return attributes
