"""Questions that take many runs: comparisons, sweeps and safe quotas."""
