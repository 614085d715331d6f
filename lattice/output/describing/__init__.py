"""The parts that tables and sentences are made of."""
