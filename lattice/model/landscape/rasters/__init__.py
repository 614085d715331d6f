"""Map files, one format to a module. `reading.read_raster` picks among them."""
