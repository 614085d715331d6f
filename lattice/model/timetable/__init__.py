"""What [uncertain], [varying] and [clock] declare. `lattice.model.periods` puts it to work."""
