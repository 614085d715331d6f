"""Maps drawn as pictures."""

import io
import struct
import zlib
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lattice.core.errors import ModelError
from lattice.model.landscape.grid import require_shape
from lattice.model.landscape.rasters.raster import Raster

_HALF = 128
_NEARLY_BLACK = 48
_BIT_DEPTH = 24  # its place in the file


def read_png(content: bytes) -> Raster:
    """The raster in a PNG file. Its values are grey levels or palette indices, where it has those."""
    # The plugin itself, not Image.open, so that our limit on cells applies in place of Pillow's lower one.
    from PIL.PngImagePlugin import PngImageFile

    try:
        with PngImageFile(io.BytesIO(content)) as image:
            require_shape((image.height, image.width))
            if image.mode.startswith("I"):  # 16-bit grey, which Pillow would clip and not scale
                levels = np.asarray(image)
                grey = (levels >> 8).astype(np.uint8)
                opaque = levels != image.info.get("transparency", -1)
                return Raster(levels, opaque, colours=pack_colours(grey, grey, grey), by_light=True)
            if image.mode == "L" and content[_BIT_DEPTH] in (2, 4):  # which Pillow stretches to 8 bits
                grey, stretch = np.asarray(image), 255 // (2 ** content[_BIT_DEPTH] - 1)
                levels, clear = grey // np.uint8(stretch), image.info.get("transparency", -1)
                return replace(
                    from_channels(grey, grey, grey, (levels != clear) & (grey != clear)), values=levels, stretch=stretch
                )
            red, green, blue, alpha = (np.asarray(band) for band in image.convert("RGBA").split())
            raster = from_channels(red, green, blue, alpha >= _HALF)
            if image.mode in ("P", "1"):
                return replace(raster, values=np.asarray(image).astype(np.uint8), has_palette=image.mode == "P")
            return raster
    except ModelError:
        raise
    except (OSError, ValueError, SyntaxError, EOFError, struct.error, zlib.error):
        raise ModelError("the PNG file is truncated or damaged; export it again") from None


def from_channels(
    red: NDArray[np.uint8], green: NDArray[np.uint8], blue: NDArray[np.uint8], opaque: NDArray[np.bool_]
) -> Raster:
    """The raster of a picture with 8 bits to a channel."""
    colours = pack_colours(red, green, blue)
    is_grey = np.array_equal(red, green) and np.array_equal(red, blue)
    return Raster(red if is_grey else colours, opaque, colours=colours, by_light=True)


def shades(colours: NDArray[np.uint32]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which pixels are light (by ITU-R 601 luma), and which are neither light nor nearly black."""
    red, green, blue = ((colours >> shift).astype(np.uint8) for shift in (16, 8, 0))
    light = red * np.uint32(299) + green * np.uint32(587) + blue * np.uint32(114) >= _HALF * 1000
    return light, ~light & (np.maximum(np.maximum(red, green), blue) > _NEARLY_BLACK)


def pack_colours(red: NDArray[np.uint8], green: NDArray[np.uint8], blue: NDArray[np.uint8]) -> NDArray[np.uint32]:
    """Each pixel as 0xRRGGBB."""
    return np.asarray((red.astype(np.uint32) << 8 | green) << 8 | blue, np.uint32)
