"""Maps saved as text: ASCII grids, tables and lists of points."""
