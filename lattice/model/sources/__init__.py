"""What model files, maps and tables all come from: files found by name, their text, and TOML."""
