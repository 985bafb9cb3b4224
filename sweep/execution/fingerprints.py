"""Digests that tell whether two processes hold the same code."""

import hashlib
import inspect
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import pricers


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
"""Of this package's source, as it was on import. Two checkouts can share a version number."""


def of_module(module: ModuleType) -> frozenset[bytes]:
    """One for each function and number that a module holds in memory, whatever its file says.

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
