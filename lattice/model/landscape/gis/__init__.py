"""What needs GDAL, through the extra `gis`: projecting, resampling and rasterising."""
