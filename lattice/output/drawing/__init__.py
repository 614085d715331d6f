"""The parts that figures are made of, and movies."""
