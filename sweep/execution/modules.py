"""Where Python's modules come from: this package, an installed library, or a user's own files."""

import functools
import os
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from types import FunctionType, ModuleType

import numpy as np

_OURS = ("pricers", "sweep", "__main__")


class Imports:
    """The modules that prices have brought into this process, and whether their files changed."""

    def __init__(self) -> None:
        self._seen = set(sys.modules)
        self._stamps: dict[str, tuple[int, int] | None] = {}

    def record(self) -> None:
        """Take note of any that are new."""
        for name in sys.modules.keys() - self._seen:
            self._seen.add(name)
            if file := file_of(sys.modules[name]):
                self._stamps[file] = _stamp(file)

    def edited(self) -> bool:
        """Whether a new process would import something else."""
        return any(_stamp(file) != stamp for file, stamp in self._stamps.items())


@functools.cache
def home_of(function: np.ufunc) -> str | None:
    """An installed module that holds it, of NumPy or SciPy if one does."""
    homes = [
        name
        for name, module in list(sys.modules.items())
        if getattr(module, "__dict__", {}).get(function.__name__) is function
        and file_of(module)
        and is_installed(file_of(module))
    ]
    return min(homes, key=lambda n: (not n.startswith(("numpy", "scipy")), len(n)), default=None)


def neighbours(module: ModuleType) -> Iterator[ModuleType]:
    """The user's other modules from which this one has taken something."""
    for value in list(vars(module).values()):
        if isinstance(value, type | FunctionType):
            value = sys.modules.get(value.__module__)
        if isinstance(value, ModuleType) and is_foreign(value) and not is_installed(file_of(value)):
            yield value


def is_foreign(module: ModuleType | None) -> bool:
    """Whether a module is Python source from outside this package and the standard library."""
    if module is None or not file_of(module).endswith(".py"):
        return False
    standard = module.__name__ in sys.stdlib_module_names and is_installed(file_of(module))
    return not standard and module.__name__.partition(".")[0] not in _OURS


@functools.cache
def is_installed(file: str) -> bool:
    """Whether a file belongs to the standard library or to an installed package."""
    path = os.path.realpath(file)
    standard = os.path.realpath(sysconfig.get_path("stdlib")) + os.sep
    return path.startswith(standard) or "/site-packages/" in path or "/dist-packages/" in path


def file_of(module: object) -> str:
    """A module's file, or empty text. It does not wake a module that loads lazily."""
    file = getattr(module, "__dict__", {}).get("__file__")
    return file if isinstance(file, str) else ""


def _stamp(file: str) -> tuple[int, int] | None:
    with suppress(OSError):
        found = os.stat(file)
        return found.st_mtime_ns, found.st_size
    return None
