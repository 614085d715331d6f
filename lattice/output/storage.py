"""The earlier home of `save` and `open`."""

from lattice.output.writing.storage import open, open_result, save

__all__ = ["open", "open_result", "save"]
