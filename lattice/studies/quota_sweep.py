from lattice.studies.quota import quota_sweep

__all__ = ["quota_sweep"]
