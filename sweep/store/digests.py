"""Telling whether a user's own process, filter or method is still the one that made a store.

A study's record has only a class's name and numbers. An edit to its code, or to a field that is
not a number, would otherwise pass old prices off as new ones.
"""

import dataclasses
import dis
import hashlib
import json
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Set
from contextlib import suppress
from enum import Enum
from functools import cache, cached_property, partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from sweep.study import Study

MIXED = "mixed"
"""In place of a digest, once cells have been computed with more than one version."""

UNVOUCHED = "unvouched:"
"""Before a digest, if some cells are from a time when an edit would have gone unseen."""

# What Python keeps in a class for itself, and methods that cannot move a price.
_IDLE = re.compile(r"_abc_\w+|__(repr|str|eq|hash|annotate\w*|[gs]etstate|replace)__")
_CHANGING = {"append", "setdefault"}
_WRAPPED = ("fget", "func", "__func__", "py_func", "pyfunc", "__wrapped__")


def digests(study: Study) -> dict[str, str]:
    """A digest for each process, filter and method of a user's own, under keys like "filter/x"."""
    of_class: Callable[[Any], str] = cache(lambda cls: _hashed(_Describer(cls).describe(cls)))
    found = {}
    for dim, items in (("process", study.processes), ("filter", study.filters)):
        for label, item in items.items():
            if _is_users(cls := type(item)):
                state = _Describer(cls).describe(_state(item))
                found[f"{dim}/{label}"] = _hashed([of_class(cls), state])
    methods = study.methods
    return found | {f"method/{n}": of_class(cls) for n, cls in methods.items() if _is_users(cls)}


def _hashed(description: Any) -> str:
    return hashlib.sha256(json.dumps(description).encode()).hexdigest()[:16]


def _package(module: str | None) -> str:
    return (module or "").partition(".")[0]


def _is_users(cls: type) -> bool:
    return _package(cls.__module__) not in ("abc", "builtins", "pricers", "sweep")


def _state(item: Any) -> dict[str, Any]:
    """An object's fields and attributes, without those that it has cached or does not compare."""
    fields = dataclasses.fields(item) if dataclasses.is_dataclass(item) else ()
    found = {
        name: value
        for name, value in getattr(item, "__dict__", {}).items()
        if not fields and not isinstance(getattr(type(item), name, None), cached_property)
    }
    return found | {f.name: getattr(item, f.name, None) for f in fields if f.compare}


class _Describer:
    """Gives JSON data that does not depend on addresses, file names or line numbers.

    It follows all that the user's code refers to. An installed library's code goes by its name,
    unless it is in the package of `owner` itself.
    """

    def __init__(self, owner: type) -> None:
        self._home = _package(owner.__module__)
        self._seen: dict[int, Any] = {}

    def describe(self, value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return [value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).hexdigest()]
        if isinstance(value, int | float | complex | str | bytes | range | Enum | None):
            return repr(value)
        if isinstance(value, tuple):
            return [self.describe(item) for item in value]
        if isinstance(value, Set):
            return sorted(map(self.describe, value), key=str)
        if isinstance(value, CodeType):
            return [value.co_code.hex(), value.co_names, self.describe(value.co_consts)]
        if id(value) in self._seen:
            return ["as before", getattr(value, "__name__", None) if callable(value) else None]
        self._seen[id(value)] = value
        return self._object(value)

    def _object(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            return [[str(key), self.describe(value[key])] for key in sorted(value, key=str)]
        if isinstance(value, list | np.ndarray):
            return self.describe(tuple(value))
        if isinstance(value, ModuleType):
            return "a module" if self._follows(value.__name__) else value.__name__
        if isinstance(value, type):
            return [
                self._class(base) for base in value.__mro__ if self._follows(base.__module__)
            ] or [value.__name__]
        if isinstance(value, FunctionType) and self._follows(value.__globals__.get("__name__")):
            return self._function(value)
        if isinstance(value, partial):
            return self.describe((value.func, value.args, value.keywords))
        if isinstance(value, MethodType):
            return self.describe((value.__func__, value.__self__))
        if self._follows(type(value).__module__) or dataclasses.is_dataclass(value):
            return self.describe((type(value), _state(value)))
        # A property, a decorated function, or some other thing of a library's.
        inner = tuple(getattr(value, name) for name in _WRAPPED if hasattr(value, name))
        return [type(value).__name__, str(getattr(value, "__name__", "")), self.describe(inner)]

    def _follows(self, name: str | None) -> bool:
        if _package(name) == self._home:
            return True
        if _package(name) in sys.stdlib_module_names or _package(name) == "pricers":
            return False
        file = getattr(sys.modules.get(name or ""), "__file__", None) or ""
        return "site-packages" not in file and "dist-packages" not in file

    def _class(self, cls: type) -> Any:
        return self.describe({n: value for n, value in vars(cls).items() if _matters(n, value)})

    def _function(self, function: FunctionType) -> Any:
        names = list(dict.fromkeys(_names(function.__code__)))
        constants = function.__globals__.keys() - _changed(function.__code__)
        outside = [function.__globals__[name] for name in names if name in constants]
        for cell in function.__closure__ or ():
            with suppress(ValueError):
                outside.append(cell.cell_contents)
        modules = set()
        # The list grows as it is read, to reach `package.module.name`.
        for each in outside:
            if (
                isinstance(each, ModuleType)
                and each not in modules
                and self._follows(each.__name__)
            ):
                modules.add(each)
                outside += [vars(each)[name] for name in names if name in vars(each)]
        defaults = function.__defaults__, function.__kwdefaults__
        return self.describe((function.__code__, defaults, *outside))


def _matters(name: str, value: Any) -> bool:
    if _IDLE.fullmatch(name):
        return False
    if not (name.startswith("__") and name.endswith("__")):
        return True
    if isinstance(value, FunctionType):
        return "__create_fn__" not in value.__code__.co_qualname
    return callable(value)


def _names(code: CodeType) -> Iterator[str]:
    """The names that code looks up, with those of its lambdas and comprehensions."""
    yield from (name for name in code.co_names if not name.startswith("__"))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _changed(code: CodeType) -> Iterator[str]:
    """The globals that code writes to, such as a cache or a count of calls: they vary with use."""
    loaded = {}
    for step in dis.get_instructions(code):
        # An expression like `cache[key]` starts where its name does.
        start = step.positions and (step.positions.lineno, step.positions.col_offset)
        if step.opname == "LOAD_GLOBAL":
            loaded[start] = step.argval
        elif step.opname == "STORE_GLOBAL":
            yield step.argval
        elif start in loaded and (
            step.opname == "STORE_SUBSCR"
            or (step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in _CHANGING)
        ):
            yield loaded[start]
