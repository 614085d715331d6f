"""The old home of `drawing.style`."""

from lattice.output.describing.words import PATCH_NAMES as PATCH_NAMES
from lattice.output.drawing.style import *  # noqa: F403
from lattice.output.drawing.style import CLOSURE_LINES

METHOD_LINES = CLOSURE_LINES
