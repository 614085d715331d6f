"""Model files: checking, layering and writing their settings."""
