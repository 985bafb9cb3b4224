"""Prices to a stated accuracy. Here prices and errors are undiscounted, in units of the spot."""
