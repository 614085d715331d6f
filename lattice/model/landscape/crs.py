"""Coordinate reference systems, as far as their text tells. A stored model needs this much without the extra `gis`."""

import re
from dataclasses import dataclass

_NUMBER = r"([-+]?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?)"

# WKT's names for a projection, in GDAL's and in ESRI's dialect; then CF's, and CF's name for the central longitude.
_PROJECTIONS = {
    "lambert_azimuthal_equal_area": ("lambert_azimuthal_equal_area", "longitude_of_projection_origin"),
    "transverse_mercator": ("transverse_mercator", "longitude_of_central_meridian"),
    "albers_conic_equal_area": ("albers_conical_equal_area", "longitude_of_central_meridian"),
    "albers": ("albers_conical_equal_area", "longitude_of_central_meridian"),
    "lambert_conformal_conic_2sp": ("lambert_conformal_conic", "longitude_of_central_meridian"),
    "lambert_conformal_conic": ("lambert_conformal_conic", "longitude_of_central_meridian"),
}


@dataclass(frozen=True)
class Crs:
    """A coordinate system, held as well-known text (WKT)."""

    wkt: str

    @property
    def name(self) -> str:
        """What the text calls it."""
        return self.wkt.split('"')[1]

    @property
    def in_degrees(self) -> bool:
        """Whether x and y are longitude and latitude."""
        return not re.search(r"PROJCR?S\s*\[", self.wkt)

    @property
    def metres(self) -> float:
        """The length of one unit of a projected system."""
        horizontal = re.split(r"VERT_?CR?S|TARGETCRS", self.wkt)[0]
        return float([1, *re.findall(rf'UNIT\s*\["[^"]*",\s*{_NUMBER}', horizontal)][-1]) or 1.0

    def cf_attributes(self) -> dict[str, object]:
        """A grid mapping of the CF conventions. An unusual projection is given by its text alone."""
        attributes: dict[str, object] = {"crs_wkt": self.wkt}
        if shape := re.search(rf'(?:SPHEROID|ELLIPSOID)\s*\["[^"]*",\s*{_NUMBER},\s*{_NUMBER}', self.wkt):
            attributes |= {"semi_major_axis": float(shape[1]), "inverse_flattening": float(shape[2])}
        if self.in_degrees:
            return attributes | {"grid_mapping_name": "latitude_longitude"}
        projection = re.search(r'PROJECTION\s*\["([^"]*)"', self.wkt)
        if not projection or projection[1].lower() not in _PROJECTIONS:
            return attributes
        name, longitude = _PROJECTIONS[projection[1].lower()]
        given = {key.lower(): float(value) for key, value in re.findall(rf'PARAMETER\["(\w+)",\s*{_NUMBER}', self.wkt)}
        attributes |= {
            "grid_mapping_name": name,
            longitude: given.get("central_meridian", given.get("longitude_of_center", 0.0)),
            "latitude_of_projection_origin": given.get("latitude_of_origin", given.get("latitude_of_center", 0.0)),
            "false_easting": given.get("false_easting", 0.0),
            "false_northing": given.get("false_northing", 0.0),
        }
        if name == "transverse_mercator":
            attributes["scale_factor_at_central_meridian"] = given.get("scale_factor", 1.0)
        if parallels := [value for key, value in sorted(given.items()) if key.startswith("standard_parallel")]:
            attributes["standard_parallel"] = parallels
        return attributes


def from_wkt(text: object) -> Crs | None:
    """The system that `text` describes, or None if it describes no place on the Earth."""
    if isinstance(text, str) and re.search(r'(?:GEOG|GEOD|PROJ)CR?S\s*\[\s*"[^"]*"', text):
        return Crs(text.strip())
    return None


def names_a_file(definition: str) -> bool:
    """Whether PROJ, given `definition`, would open a file or an address that the text names."""
    pattern = r"PARAMETERFILE|PROJ4_GRIDS|GEOIDMODEL|(?:grids|\binit|\bfile|\bmodel)\s*=\s*+(?!@null(?![^\s\"]))"
    return bool(re.search(pattern, definition, re.IGNORECASE))


LONGITUDE_LATITUDE = Crs(
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],PRIMEM["Greenwich",0],'
    'UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
)
