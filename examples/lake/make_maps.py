"""Draw the imaginary lake of this example: `python make_maps.py` rewrites the three GeoJSON files beside it.

Shapes are drawn in a frame from -1 to 1 each way, and then laid on the Earth.
"""

import json
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

CENTRE, HALF_FRAME = (28.5, 61.5), (0.3, 0.11)  # degrees of longitude and latitude: about 32 by 25 km
ISLAND = (-0.2, -0.1, 0.13)  # a circle's centre and radius
# Each circle holds 15% of the water.
RESERVES = {"North-east bay": (0.7, 0.55, 0.402), "West bay": (-0.7, 0.25, 0.392), "Open water": (0.17, -0.12, 0.282)}
SHALLOWS = (0.62, 0.5, 0.62)
BEARINGS = np.linspace(0, 2 * np.pi, 121)


def shore(bearing: NDArray[np.float64]) -> NDArray[np.float64]:
    """How far the shore is from the centre. Waves of three lengths make lobes, bays and coves."""
    return 0.72 + 0.17 * np.sin(3 * bearing - 0.4) + 0.08 * np.sin(2 * bearing) + 0.04 * np.sin(7 * bearing)


def draw_lake(rows: int, columns: int) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The frame as arrays: the water, which fills 40% of it, and a reserve over its north-eastern bay."""
    north, east = np.meshgrid(np.linspace(1, -1, rows), np.linspace(-1, 1, columns), indexing="ij")
    island, reserve = (np.hypot(east - x, north - y) < radius for x, y, radius in (ISLAND, (0.7, 0.55, 0.58)))
    water = (np.hypot(east, north) < shore(np.arctan2(north, east))) & ~island
    return water, water & reserve


def ring(x: float, y: float, radius: float | NDArray[np.float64]) -> list[list[float]]:
    """Longitudes and latitudes round a point of the frame."""
    corners = np.column_stack([x + radius * np.cos(BEARINGS), y + radius * np.sin(BEARINGS)])
    return (CENTRE + corners * HALF_FRAME).round(5).tolist()


def write_maps(folder: Path) -> None:
    """Write the lake, its shallows and the reserves into `folder`."""
    files = {
        "lake": {"Lake": [ring(0, 0, shore(BEARINGS)), ring(*ISLAND)[::-1]]},
        "shallows": {"Shallows": [ring(*SHALLOWS)]},
        "reserves": {name: [ring(*circle)] for name, circle in RESERVES.items()},
    }
    for stem, areas in files.items():
        features = [
            {"type": "Feature", "properties": {"NAME": name}, "geometry": {"type": "Polygon", "coordinates": rings}}
            for name, rings in areas.items()
        ]
        text = json.dumps({"type": "FeatureCollection", "features": features})
        (folder / f"{stem}.geojson").write_text(text + "\n")


if __name__ == "__main__":
    write_maps(Path(__file__).parent)
