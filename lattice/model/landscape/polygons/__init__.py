"""Maps given as polygons: shapefiles, GeoJSON and GeoPackage."""
