"""The scalar engine: one replica, one byte to a site, and up to 16 states."""
