"""The Zarr store of a study's results. No other part of the package imports Zarr."""

from sweep.store.backends import locate
from sweep.store.backends.base import Place, StorePath
from sweep.store.dataset import open_dataset
from sweep.store.integrity import listed
from sweep.store.metadata import SEARCH
from sweep.store.reader import Stored
from sweep.store.resuming import statuses
from sweep.store.reuse import Donor, Reuse, open_donors
from sweep.store.status import Census, Failure, census, failures
from sweep.store.writer import Writer, open_writer

open = open_dataset

__all__ = [
    "SEARCH",
    "Census",
    "Donor",
    "Failure",
    "Place",
    "Reuse",
    "StorePath",
    "Stored",
    "Writer",
    "census",
    "failures",
    "listed",
    "locate",
    "open",
    "open_dataset",
    "open_donors",
    "open_writer",
    "statuses",
]
