"""Draw the imaginary lake of this example: `python make_maps.py` rewrites the two maps beside it."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

ROWS, COLUMNS = 96, 128
CELL_METRES = 250
NODATA = -9999


def draw_lake(rows: int = ROWS, columns: int = COLUMNS) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The water, which fills 40% of the frame, and a reserve over its north-eastern bay."""
    north, east = np.meshgrid(np.linspace(1, -1, rows), np.linspace(-1, 1, columns), indexing="ij")
    bearing = np.arctan2(north, east)
    # Waves of three lengths along the shore make lobes, bays and coves.
    shore = 0.72 + 0.17 * np.sin(3 * bearing - 0.4) + 0.08 * np.sin(2 * bearing) + 0.04 * np.sin(7 * bearing)
    island = np.hypot(east + 0.2, north + 0.1) < 0.13
    water = (np.hypot(east, north) < shore) & ~island
    return water, water & (np.hypot(east - 0.7, north - 0.55) < 0.58)


def write_grid(path: Path, cells: NDArray[np.integer]) -> None:
    """Save `cells` as an ESRI ASCII grid."""
    rows, columns = cells.shape
    header = f"ncols {columns}\nnrows {rows}\nxllcorner 0\nyllcorner 0\ncellsize {CELL_METRES}"
    np.savetxt(path, cells, fmt="%d", header=f"{header}\nNODATA_value {NODATA}", comments="")


def write_maps(folder: Path) -> None:
    """Write `lake.asc` and `reserve.asc` into `folder`."""
    for name, cells in zip(("lake.asc", "reserve.asc"), draw_lake(), strict=True):
        write_grid(folder / name, cells.astype(np.uint8))


if __name__ == "__main__":
    write_maps(Path(__file__).parent)
