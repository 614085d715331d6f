"""A folder of finished tasks, from which interrupted work goes on."""

from lattice.simulation.checkpoint.folder import Checkpoint, SavedState, discard, engines_begun, holds_work

__all__ = ["Checkpoint", "SavedState", "discard", "engines_begun", "holds_work"]
