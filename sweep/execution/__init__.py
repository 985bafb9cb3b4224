"""Running batches of prices on Dask. No other part of the package imports it.

This file imports nothing, because the processes that only price load it too.
"""
