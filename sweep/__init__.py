"""Parameter sweeps of barrier-option pricers on Dask, into labelled Zarr datasets.

Importing this package gives xarray datasets the ``sweep`` accessor. It loads nothing heavy: each
name below is imported when first used.
"""

import importlib
from typing import TYPE_CHECKING

from sweep import accessor_hook
from sweep.errors import InputError, StudyError, SweepError

if TYPE_CHECKING:
    from sweep.joining import combine, compare
    from sweep.runner import run
    from sweep.searching import search
    from sweep.store import open as open
    from sweep.study import Study

__all__ = ["InputError", "Study", "StudyError", "SweepError", "combine", "compare", "run", "search"]

_HOMES = {
    "open": "sweep.store",
    "Study": "sweep.study",
    "combine": "sweep.joining",
    "compare": "sweep.joining",
    "run": "sweep.runner",
    "search": "sweep.searching",
}

if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'sweep' has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name]), name)

    def __dir__():
        return __all__


accessor_hook.install()
