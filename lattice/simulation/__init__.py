"""Ensembles: engines, batches, seeds, executors, resuming and error bars."""
