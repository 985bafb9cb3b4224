"""The Zarr store of a study's results. No other part of the package imports Zarr."""

from sweep.store.census import Census, Failure, census, failures
from sweep.store.opening import open_dataset

__all__ = ["Census", "Failure", "census", "failures", "open_dataset"]
