"""GeoJSON. It is not left to GDAL, which follows links in it, and takes some JSON for a list of commands."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lattice.core.errors import ModelError, quoted
from lattice.model.landscape.crs import LONGITUDE_LATITUDE, Crs
from lattice.model.landscape.gis.systems import parse_crs
from lattice.model.landscape.polygons.selection import choose_features, choose_layer
from lattice.model.landscape.shapes import Polygon, Shapes, checked


def parse_json(text: str) -> Any:
    """What `text` holds. Features that stand one to a line are gathered."""
    decoder, gap, found = json.JSONDecoder(strict=False), re.compile(r"[\s\x1e]*"), []
    try:
        end = 0
        while (start := gap.match(text, end).end()) < len(text):  # type: ignore[union-attr]
            value, end = decoder.raw_decode(text, start)
            found.append(value)
    except json.JSONDecodeError as error:
        raise ModelError(f"line {error.lineno}, column {error.colno} is not valid JSON; export it again") from None
    except (RecursionError, ValueError):
        raise ModelError("it is not valid JSON; export it again") from None
    return found[0] if len(found) == 1 else {"type": "FeatureCollection", "features": found}


def read_geojson(content: Mapping[str, Any], options: Mapping[str, object]) -> Shapes:
    """The polygons in `content` that the keys `layer` and `where` of `options` pick."""
    try:
        if "layer" in options:
            choose_layer([str(content.get("name", options["layer"]))], options["layer"])
        features = content["features"] if content["type"] == "FeatureCollection" else [content]
        if "where" in options:
            features = [features[place] for place in choose_features(_fields(features), options["where"])]
        shapes = checked([polygon for feature in features for polygon in _polygons(feature)], None)
        return shapes if "crs" in options else replace(shapes, crs=_system(content.get("crs"), shapes))
    except ModelError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError, OverflowError):
        raise ModelError("it is JSON, but not valid GeoJSON; export it as GeoJSON from a GIS") from None


def _fields(features: list[Any]) -> dict[str, list[Any]]:
    rows = [({"id": item["id"]} if "id" in item else {}) | (item.get("properties") or {}) for item in features]
    return {field: [row.get(field) for row in rows] for field in dict.fromkeys(key for row in rows for key in row)}


def _polygons(item: Mapping[str, Any] | None) -> Iterator[Polygon]:
    if item is None:
        return
    if item["type"] in ("Feature", "GeometryCollection"):
        for part in item["geometries"] if "geometries" in item else [item["geometry"]]:
            yield from _polygons(part)
    elif item["type"] in ("Polygon", "MultiPolygon"):
        for rings in [item["coordinates"]] if item["type"] == "Polygon" else item["coordinates"]:
            yield [np.array([(corner[0], corner[1]) for corner in ring], float) for ring in rings]
    elif item["type"] not in ("Point", "MultiPoint", "LineString", "MultiLineString"):
        raise ValueError(item["type"])


def _system(stated: Any, shapes: Shapes) -> Crs | None:
    """Longitude and latitude, as the standard has it; or what a file names, as its first edition allowed."""
    if not stated:
        return LONGITUDE_LATITUDE if shapes.extent.could_be_degrees else None
    properties = stated.get("properties", {}) if isinstance(stated, Mapping) else {"name": stated}
    if not (name := properties.get("name") or properties.get("code")):
        raise ModelError(
            f"its coordinate system is a link, {quoted(properties.get('href'))}, which is never followed; "
            'name it, as in { file = ..., crs = "EPSG:4326" }'
        )
    return parse_crs(name)
