"""Following equilibria and cycles as a setting changes."""
