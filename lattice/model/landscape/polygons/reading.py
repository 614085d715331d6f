"""Reading polygons from a file of any format. Its first bytes decide, so its name and extension do not matter."""

import lzma
import re
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

from lattice.core.errors import ModelError
from lattice.core.memory import require_memory
from lattice.model.landscape.companions import MAX_MAP_BYTES, companion, map_content
from lattice.model.landscape.polygons.geojson import parse_json, read_geojson
from lattice.model.landscape.polygons.layers import (
    GEOPACKAGE,
    SHAPEFILE,
    SHAPEFILE_PARTS,
    read_geopackage,
    read_shapefile,
)
from lattice.model.landscape.polygons.selection import choose_layer
from lattice.model.landscape.shapes import Shapes
from lattice.model.sources.decoding import decode
from lattice.model.sources.locating import is_gzipped, read_start

POLYGON_KEYS = ("layer", "where")

_ZIP = b"PK\x03\x04"
# A brace, after any byte-order mark, white space, and the zeros of UTF-16 or UTF-32.
_JSON = re.compile(rb"[\xef\xbb\xbf\xff\xfe\0\s\x1e]*\{")
# As Python objects, the numbers in a GeoJSON file take about this many times their text.
_JSON_GROWTH = 12


def holds_polygons(path: Path) -> bool:
    """Whether `path` is in a format for `read_polygons`."""
    start = read_start(path, 4096)
    if path.suffix.lower() in SHAPEFILE_PARTS[1:] and (main := companion(path, ".shp")):
        raise ModelError(f"this is one part of a shapefile; give {main.name}")
    return start.startswith((SHAPEFILE, GEOPACKAGE, _ZIP)) or bool(_JSON.match(start))


def read_polygons(path: Path, options: Mapping[str, object]) -> Shapes:
    """The polygons at `path` that the map's table, `options`, picks."""
    start = read_start(path, len(GEOPACKAGE))
    if start.startswith(_ZIP):
        return _read_archive(path, options)
    source = map_content(path) if is_gzipped(path) else path
    if start.startswith(SHAPEFILE):
        choose_layer([path.stem], options.get("layer"))
        beside = {suffix: part for suffix in SHAPEFILE_PARTS[1:] if (part := companion(path, suffix))}
        return read_shapefile({".shp": source, **beside}, options)
    return read_geopackage(source, options) if start == GEOPACKAGE else _read_json(map_content(path), options)


def _read_json(content: bytes, options: Mapping[str, object]) -> Shapes:
    require_memory(_JSON_GROWTH * len(content), "reading the file", "save it as GeoPackage")
    return read_geojson(parse_json(decode(content).text), options)


def _read_archive(path: Path, options: Mapping[str, object]) -> Shapes:
    try:
        with zipfile.ZipFile(path) as archive:
            members = _members_to_read(archive, options.get("layer"))
            if (size := sum(member.file_size for member in members.values())) > MAX_MAP_BYTES:
                raise ModelError(f"it unpacks to more than the limit of {MAX_MAP_BYTES // 2**20} MiB; unzip it first")
            require_memory(2 * size, "unzipping the file", "unzip it first")
            # No more is inflated than the archive declares.
            parts = {suffix: archive.open(member).read(member.file_size + 1) for suffix, member in members.items()}
    except ModelError:
        raise
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, OSError, EOFError, RuntimeError, ValueError):
        raise ModelError("the zip file is truncated, damaged or locked; copy it again, or unzip it first") from None
    if ".shp" in parts:
        return read_shapefile(parts, options)
    (content,) = parts.values()
    return read_geopackage(content, options) if content.startswith(GEOPACKAGE) else _read_json(content, options)


def _members_to_read(archive: zipfile.ZipFile, layer: object) -> dict[str, zipfile.ZipInfo]:
    """The parts of one shapefile, or else the only other file of polygons, by suffix."""
    by_stem: dict[PurePosixPath, dict[str, zipfile.ZipInfo]] = {}
    for member in archive.infolist():
        name = PurePosixPath(member.filename.replace("\\", "/"))
        if name.suffix and not name.name.startswith("._"):  # macOS adds a shadow of each file
            by_stem.setdefault(name.with_suffix(""), {})[name.suffix.lower()] = member
    if stems := [stem for stem, parts in by_stem.items() if ".shp" in parts]:
        is_flat = len({stem.name for stem in stems}) == len(stems)
        layers = {stem.name if is_flat else str(stem): by_stem[stem] for stem in stems}
        chosen = layers[choose_layer(list(layers), layer)]
        return {suffix: chosen[suffix] for suffix in SHAPEFILE_PARTS if suffix in chosen}
    others = [{end: parts[end]} for parts in by_stem.values() for end in parts.keys() & {".gpkg", ".geojson", ".json"}]
    if len(others) != 1:
        raise ModelError("the file is a workbook, or an archive with no shapefile; save the map alone, or unzip it")
    return others[0]
