"""Python's modules: where each comes from, and whether two processes hold the same code.

A module belongs to this package, to an installed library, or to the user's own files.
"""

import functools
import hashlib
import inspect
import os
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

import pricers

_OURS = ("pricers", "sweep", "__main__")


class Imports:
    """The modules that prices have brought into this process, and whether their files changed."""

    def __init__(self) -> None:
        self._seen = set(sys.modules)
        self._stamps: dict[str, tuple[int, int] | None] = {}

    def record(self) -> None:
        """Note the size and date of each newly imported module's file."""
        for name in sys.modules.keys() - self._seen:
            self._seen.add(name)
            if file := file_of(sys.modules[name]):
                self._stamps[file] = _stamp(file)

    def edited(self) -> bool:
        """Whether a new process would import something else."""
        return any(_stamp(file) != stamp for file, stamp in self._stamps.items())


@functools.cache
def home_of(function: np.ufunc) -> str | None:
    """The name of an installed module that exports a ufunc, preferring NumPy's and SciPy's."""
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
    package = module.__name__.partition(".")[0]
    standard = package in sys.stdlib_module_names and is_installed(file_of(module))
    return not standard and package not in _OURS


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


def _of_package() -> str:
    digest = hashlib.sha256()
    for root in (Path(pricers.__file__).parent, Path(__file__).parents[1]):
        for file in sorted(root.rglob("*.py")):
            name = file.relative_to(root)
            # Editors leave files such as ".#grid.py", which no import can reach.
            if all(part.isidentifier() for part in name.with_suffix("").parts):
                digest.update(f"{name.as_posix()}\0".encode())
                digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


PACKAGE = _of_package()
"""A digest of this package's source as it was on import, as two checkouts can share a version."""


def fingerprint(module: ModuleType) -> frozenset[bytes]:
    """A digest of each function and number that a module holds in memory, whatever its file says.

    They can be compared only within one minor version of Python.
    """
    members = _members(vars(module), module.__name__, "")
    return frozenset(hashlib.sha256(m.encode(errors="replace")).digest()[:8] for m in members)


def _members(members: Any, module: str, owner: str) -> Iterator[str]:
    for name, value in sorted(members.items()):
        if type(value) in (int, float, complex) and not name.startswith("__"):
            yield f"{owner}{name} = {value!r}"
        elif isinstance(value, type):
            if (value.__module__, value.__qualname__) == (module, owner + name):
                yield from _members(vars(value), module, f"{owner}{name}.")
        elif (function := _function(value)) and function.__module__ == module:
            if _rewritten(function.__code__):
                continue
            defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
            yield f"{owner}{name}: {_constant(function.__code__)} {_constant(tuple(defaults))}"


def _rewritten(code: CodeType) -> bool:
    """Whether an import hook made this code, as pytest does of assertions. No file matches it."""
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return any(name.startswith("@") for name in code.co_names) or any(map(_rewritten, inner))


def _function(value: Any) -> Any:
    """The plain function inside a property, a cache or another wrapper, if there is one."""
    for inner in ("fget", "func", "__func__", "__wrapped__"):
        if inspect.getattr_static(value, inner, None) is not None:
            value = getattr(value, inner, None)
    return value if inspect.isfunction(value) else None


def _constant(value: Any) -> str:
    if isinstance(value, CodeType):
        return f"{value.co_code.hex()} {value.co_names} {_constant(value.co_consts)}"
    if isinstance(value, tuple):
        return f"({', '.join(map(_constant, value))})"
    if isinstance(value, frozenset):
        return str(sorted(map(_constant, value)))
    plain = isinstance(value, int | float | complex | str | bytes | None)
    return repr(value) if plain else type(value).__name__
