"""Model files: finding, reading, layering and writing their settings."""
