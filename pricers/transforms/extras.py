"""The optional accelerators of the `fast` extra."""

import importlib
import os
from functools import cache
from types import ModuleType


@cache
def optional(name: str) -> ModuleType | None:
    """The module, or None if it is not installed or LEVY_SWEEP_FAST is 0."""
    if os.environ.get("LEVY_SWEEP_FAST") == "0":
        return None
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


@cache
def kernels() -> ModuleType:
    """`compiled` if Numba is there, else `loops`. The first call compiles, or loads Numba's cache."""
    return importlib.import_module(f"{__package__}.{'compiled' if optional('numba') else 'loops'}")
