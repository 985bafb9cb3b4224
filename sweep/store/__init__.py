"""The Zarr store of a study's results. No other part of the package imports Zarr."""

from sweep.store.census import Census, Failure, census, failures
from sweep.store.dataset import open_dataset
from sweep.store.locating import locate
from sweep.store.place import Place, StorePath

open = open_dataset

__all__ = [
    "Census",
    "Failure",
    "Place",
    "StorePath",
    "census",
    "failures",
    "locate",
    "open",
    "open_dataset",
]
