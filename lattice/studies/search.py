from lattice.studies.quota import ALL_SAFE, FOUND, NONE_SAFE

__all__ = ["ALL_SAFE", "FOUND", "NONE_SAFE"]
