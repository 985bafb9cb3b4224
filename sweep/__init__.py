"""Parameter sweeps of option pricers on Dask, into labelled Zarr datasets.

Importing this package gives xarray datasets the ``sweep`` accessor. It loads nothing heavy: each
name below is imported when first used.
"""

import importlib
from typing import TYPE_CHECKING

from sweep import accessor_hook
from sweep.errors import InputError, StudyError, SweepError

if TYPE_CHECKING:
    from sweep import plots as plots
    from sweep.joining import combine, compare
    from sweep.runner import run
    from sweep.searching import search
    from sweep.store import open as open
    from sweep.study import Range, Sample, Study
    from sweep.study.book import Book

# `open` is left out, so that ``from sweep import *`` does not hide Python's own.
__all__ = [
    "Book",
    "InputError",
    "Range",
    "Sample",
    "Study",
    "StudyError",
    "SweepError",
    "combine",
    "compare",
    "run",
    "search",
]

_HOMES = {
    "open": "sweep.store",
    "Book": "sweep.study.book",
    "Range": "sweep.study",
    "Sample": "sweep.study",
    "Study": "sweep.study",
    "combine": "sweep.joining",
    "compare": "sweep.joining",
    "run": "sweep.runner",
    "search": "sweep.searching",
}

if not TYPE_CHECKING:

    def __getattr__(name):
        if name == "plots":
            return importlib.import_module("sweep.plots")
        if name not in _HOMES:
            raise AttributeError(f"module 'sweep' has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name]), name)

    def __dir__():
        return [*__all__, "open", "plots"]


accessor_hook.install()
