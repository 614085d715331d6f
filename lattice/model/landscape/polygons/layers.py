"""One layer of a shapefile or a GeoPackage, read with pyogrio."""

import sqlite3
import struct
import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from lattice.core.errors import ModelError, quoted
from lattice.core.memory import require_memory
from lattice.model.landscape.companions import companion_text, set_apart
from lattice.model.landscape.crs import from_wkt, names_a_file
from lattice.model.landscape.gis.extra import require
from lattice.model.landscape.gis.systems import parse_crs
from lattice.model.landscape.polygons.selection import choose_features, choose_layer
from lattice.model.landscape.shapes import Polygon, Shapes, checked
from lattice.model.sources.decoding import decode
from lattice.model.sources.locating import read_start

SHAPEFILE, GEOPACKAGE = b"\0\0\x27\x0a", b"SQLite format 3\0"
SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".cpg", ".prj")

_POINT, _LINE, _POLYGON = 1, 2, 3  # the codes of well-known binary; all higher ones are collections


def read_shapefile(parts: Mapping[str, Path | bytes], options: Mapping[str, object]) -> Shapes:
    """The polygons of the shapefile whose `parts` are given by suffix."""
    for suffix in (".shx", ".dbf") if "where" in options else (".shx",):
        if suffix not in parts:
            raise ModelError(f"its {suffix} file is missing; keep all the files of a shapefile together")
    with set_apart({f"map{suffix}": part for suffix, part in parts.items() if suffix != ".prj"}) as folder:
        for path in (folder / "map.shp", folder / "map.shx"):
            header = read_start(path, 28)  # it ends with the file's length, in pairs of bytes
            if not header.startswith(SHAPEFILE) or 2 * int.from_bytes(header[24:]) > path.stat().st_size:
                raise ModelError(f"its {path.suffix} file is truncated or damaged; copy it again")
        shapes, _ = _read_layer(folder / "map.shp", None, options)
    projection = parts.get(".prj", b"")
    text = companion_text(projection) if isinstance(projection, Path) else decode(projection).text
    return replace(shapes, crs=from_wkt(text))


def read_geopackage(source: Path | bytes, options: Mapping[str, object]) -> Shapes:
    """The polygons of one layer of a GeoPackage."""
    with set_apart({"map.gpkg": source}) as folder:
        layer = _checked_layer(folder / "map.gpkg", options.get("layer"))
        shapes, system = _read_layer(folder / "map.gpkg", layer, options)
    is_stated = system and "undefined" not in system.lower() and not system.startswith(("LOCAL_CS", "ENGCRS"))
    return replace(shapes, crs=parse_crs(system)) if is_stated and "crs" not in options else shapes


def _checked_layer(path: Path, wanted: object) -> str:
    """The layer's name, once plain SQLite has read it. A view may call GDAL's own functions, which open files."""
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
            tables = [str(name) for (name,) in database.execute("SELECT tbl_name FROM sqlite_master")]
            if "gpkg_geometry_columns" not in tables:
                raise ModelError("it is no GeoPackage of polygons; export polygons as one, or a raster as GeoTIFF")
            layers = database.execute("SELECT table_name, geometry_type_name FROM gpkg_geometry_columns").fetchall()
            areas = [str(name) for name, shape in layers if "POINT" not in str(shape) and "LINE" not in str(shape)]
            if not areas:
                raise ModelError("it has no layer of polygons; export polygons as one, or a raster as GeoTIFF")
            layer = choose_layer(areas, wanted)
            for table in (layer, *(name for name in tables if name.lower().startswith(("gpkg", "rtree")))):
                database.execute('SELECT * FROM "{}" LIMIT 0'.format(table.replace('"', '""')))
            if any(names_a_file(str(row)) for row in database.execute("SELECT * FROM gpkg_spatial_ref_sys")):
                raise ModelError("its coordinate system refers to another file; export it with an EPSG code")
            return layer
    except (sqlite3.Error, UnicodeError) as error:
        raise ModelError(f"the GeoPackage is damaged or not plain data ({quoted(error)}); export it again") from None


def _read_layer(path: Path, layer: str | None, options: Mapping[str, object]) -> tuple[Shapes, str]:
    raw, errors = (require(f"pyogrio.{module}", "reading a shapefile or GeoPackage") for module in ("raw", "errors"))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of heights dropped and rings wound the other way, which change no area
            chosen = None
            if "where" in options:  # the fields first, so that a large file's other shapes are never held
                about, ids, _, columns = raw.read(path, layer=layer, read_geometry=False, return_fids=True)
                chosen = ids[choose_features(dict(zip(about["fields"], columns, strict=True)), options["where"])]
            else:
                require_memory(4 * path.stat().st_size, "reading the file", "pick features with where")
            about, _, geometries, _ = raw.read(path, layer=layer, columns=[], fids=chosen, force_2d=True)
        polygons = [polygon for binary in geometries if binary for polygon in _polygons(BytesIO(binary))]
    except ModelError:
        raise
    except (errors.DataSourceError, errors.DataLayerError, ValueError, LookupError, TypeError, struct.error):
        raise ModelError("the file is truncated or damaged; copy or export it again") from None
    return checked(polygons, None), about["crs"] or ""


def _polygons(stream: BytesIO) -> Iterator[Polygon]:
    """The polygons in the flat well-known binary that `stream` is at."""
    order = "<" if stream.read(1) == b"\1" else ">"

    def number() -> int:
        return int(struct.unpack(f"{order}I", stream.read(4))[0])

    def corners(count: int) -> Any:
        return np.frombuffer(stream.read(16 * count), f"{order}f8").reshape(count, 2)

    if (shape := number()) == _POLYGON:
        yield [corners(number()) for _ in range(number())]
    elif shape in (_POINT, _LINE):
        corners(number() if shape == _LINE else 1)
    else:
        for _ in range(number()):
            yield from _polygons(stream)
