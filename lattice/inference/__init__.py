"""From data to parameters, and from parameters to outcomes: fitting and sensitivity."""
