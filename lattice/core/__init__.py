"""What every layer shares: errors, argument checks, provenance and safe writing."""
