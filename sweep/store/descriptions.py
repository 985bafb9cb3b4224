"""Describing a user's class as plain data, so that an edit which could move a price shows.

A store keeps a hash of the description, which is compared with a new one years later. So what
`format_1` and `Format2` give must never change.
"""

import dataclasses
import dis
import hashlib
import importlib
import importlib.util
import json
import os
import random
import re
import sys
from collections.abc import Iterator, Mapping, Set
from contextlib import suppress
from enum import Enum
from functools import cached_property, partial
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

# What Python keeps in a class for itself, and methods that cannot move a price.
_IDLE = re.compile(r"_abc_\w+|__(repr|str|eq|hash|annotate\w*|[gs]etstate|replace)__")
_CHANGING = {"append", "setdefault"}
_WRAPPED = ("fget", "func", "__func__", "py_func", "pyfunc", "__wrapped__")
_FIELDS_OF_FORMAT_3 = ("knocked", "cash_dividends")
# Their state differs from one run to the next, whatever the code.
_RESTLESS = (
    np.random.RandomState,
    np.random.Generator,
    np.random.BitGenerator,
    random.Random,
    type(os.environ),
)
# How far the data inside a library's object is followed.
_DEEPEST = 8


def hashed(description: Any) -> str:
    """A short hash of JSON data."""
    return hashlib.sha256(json.dumps(description).encode()).hexdigest()[:16]


def _package(module: str | None) -> str:
    return (module or "").partition(".")[0]


def is_users(cls: type) -> bool:
    """Whether a class is none of ours."""
    return _package(cls.__module__) not in ("abc", "builtins", "pricers", "sweep")


def state(item: Any) -> dict[str, Any]:
    """An object's fields and attributes, without those that it has cached or does not compare."""
    fields = dataclasses.fields(item) if dataclasses.is_dataclass(item) else ()
    found = {
        name: value
        for name, value in getattr(item, "__dict__", {}).items()
        if not fields and not isinstance(getattr(type(item), name, None), cached_property)
    }
    return found | {f.name: getattr(item, f.name, None) for f in fields if f.compare}


class Format2:
    """The description in format 2: JSON data without addresses, file names or line numbers.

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
            return self._code(value)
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
            return self.describe((type(value), self._state(value)))
        return self._foreign(value)

    def _code(self, code: CodeType) -> Any:
        return [code.co_code.hex(), code.co_names, self.describe(code.co_consts)]

    def _state(self, value: Any) -> dict[str, Any]:
        newer = _FIELDS_OF_FORMAT_3 if _package(type(value).__module__) == "pricers" else ()
        return {name: each for name, each in state(value).items() if name not in newer}

    def _foreign(self, value: Any) -> Any:
        """A property, a decorated function, or some other thing of a library's."""
        inner = tuple(getattr(value, name) for name in _WRAPPED if hasattr(value, name))
        return [type(value).__name__, str(getattr(value, "__name__", "")), self.describe(inner)]

    def _follows(self, name: str | None) -> bool:
        if _package(name) == self._home:
            return True
        if _package(name) in sys.stdlib_module_names or _package(name) == "pricers":
            return False
        return not _is_installed(getattr(sys.modules.get(name or ""), "__file__", None))

    def _class(self, cls: type) -> Any:
        return self.describe({n: value for n, value in vars(cls).items() if _matters(n, value)})

    def _function(self, function: FunctionType) -> Any:
        names = list(dict.fromkeys(_names(function.__code__)))
        constants = function.__globals__.keys() - _changed(function.__code__)
        outside = [function.__globals__[name] for name in names if name in constants]
        for cell in function.__closure__ or ():
            with suppress(ValueError):
                outside.append(cell.cell_contents)
        outside += self._more(function)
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

    def _more(self, function: FunctionType) -> list[Any]:
        """What else a function depends on, beside its globals, closure and defaults."""
        return []


class Describer(Format2):
    """Today's description.

    It ignores docstrings, and also follows imports inside functions, `singledispatch`, and the data
    in a library's objects, such as a spline or a DataFrame.
    """

    _depth = 0

    def _code(self, code: CodeType) -> Any:
        # A docstring is a constant that no instruction loads.
        steps = [
            [
                step.opname,
                self.describe(code.co_consts[step.arg or 0])
                if step.opcode in dis.hasconst
                else step.argval
                if step.opcode in dis.hasname
                else step.arg,
            ]
            for step in dis.get_instructions(code)
        ]
        return [steps, code.co_varnames[: code.co_argcount], code.co_exceptiontable.hex()]

    def _object(self, value: Any) -> Any:
        if isinstance(value, _RESTLESS):
            return type(value).__name__
        if isinstance(value, Mapping) and not all(isinstance(key, str) for key in value):
            # The text of a key such as a function has its address.
            return self.describe(tuple(value.items()))
        # A project may be moved to another folder.
        return value.name if isinstance(value, PurePath) else super()._object(value)

    def _state(self, value: Any) -> dict[str, Any]:
        found = state(value)
        if _package(type(value).__module__) != "pricers":
            slots = [name for cls in type(value).__mro__ for name in getattr(cls, "__slots__", ())]
            plain = not dataclasses.is_dataclass(value)
            return found | {n: getattr(value, n, None) for n in slots if plain and n[:2] != "__"}
        # A later version may add fields to a class of ours, so only those that were set count.
        usual = {f.name: f.default for f in dataclasses.fields(value)}
        return {name: each for name, each in found.items() if each is not usual.get(name)}

    def _foreign(self, value: Any) -> Any:
        if _package(getattr(value, "__module__", None)) == "pricers" and hasattr(value, "__name__"):
            return value.__name__
        found = super()._foreign(value)
        if isinstance(
            registry := getattr(getattr(value, "dispatcher", value), "registry", None), Mapping
        ):
            return [found, self.describe(registry)]
        if any(hasattr(value, name) for name in _WRAPPED) or self._depth >= _DEEPEST:
            return found
        self._depth += 1
        try:
            # What pickle would save. A lock or an open file has nothing.
            with suppress(Exception):
                if not isinstance(saved := value.__reduce_ex__(4), str):
                    return [
                        found,
                        self.describe((*saved[1:3], *(list(each or ()) for each in saved[3:5]))),
                    ]
            return found
        finally:
            self._depth -= 1

    def _more(self, function: FunctionType) -> list[Any]:
        found: list[Any] = [vars(function)]
        for name in _imports(function.__code__):
            # It is imported here, or the description would depend on whether the code has run.
            with suppress(Exception):
                name = importlib.util.resolve_name(name, function.__globals__.get("__package__"))
                top = importlib.util.find_spec(_package(name))
                if (
                    top
                    and self._follows(top.name)
                    and (top.name == self._home or not _is_installed(top.origin))
                ):
                    found += [importlib.import_module(name), importlib.import_module(top.name)]
        return found


def _is_installed(file: str | None) -> bool:
    return "site-packages" in (file or "") or "dist-packages" in (file or "")


def _imports(code: CodeType) -> Iterator[str]:
    """The modules that code may import as it runs. In ``from a import b``, b may be one."""
    module, steps = "", [s for s in dis.get_instructions(code) if s.opname != "EXTENDED_ARG"]
    for at, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            yield (module := "." * steps[at - 2].argval + step.argval)
        elif step.opname == "IMPORT_FROM":
            yield module + "." * (not module.endswith(".")) + step.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _imports(constant)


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


def format_1(item: Any) -> Any:
    """The description of a process or a filter in format 1, which left out ``__call__``."""
    return [_class_1(type(item)), _plain_1(_state_1(item))]


def _state_1(item: Any) -> dict[str, Any]:
    if dataclasses.is_dataclass(item):
        return {f.name: getattr(item, f.name) for f in dataclasses.fields(item) if f.compare}
    return {
        name: value
        for name, value in getattr(item, "__dict__", {}).items()
        if not isinstance(getattr(type(item), name, None), cached_property)
    }


def _class_1(cls: type) -> Any:
    return [
        _plain_1({name: value for name, value in vars(base).items() if not name.startswith("__")})
        for base in cls.__mro__
        if is_users(base)
    ]


def _plain_1(value: Any) -> Any:
    """JSON data that does not depend on addresses, file names or line numbers."""
    if isinstance(value, property | cached_property | staticmethod | classmethod):
        inner = [getattr(value, name, None) for name in ("fget", "func", "__func__")]
        return _plain_1(inner)
    if isinstance(value, FunctionType):
        return _function_1(value)
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_names, _plain_1(value.co_consts)]
    if isinstance(value, np.ndarray | np.generic):
        return _plain_1(value.tolist())
    if isinstance(value, Mapping):
        return sorted(([str(key), _plain_1(item)] for key, item in value.items()), key=str)
    if isinstance(value, list | tuple):
        return [_plain_1(item) for item in value]
    if isinstance(value, int | float | complex | str | None):
        return repr(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [type(value).__name__, _plain_1(_state_1(value))]
    return type(value).__name__


def _function_1(function: FunctionType) -> Any:
    """Its code, and one level of the numbers and functions that it takes from outside."""
    outside = [function.__globals__.get(name) for name in function.__code__.co_names]
    for cell in function.__closure__ or ():
        with suppress(ValueError):
            outside.append(cell.cell_contents)
    used = [
        each.__code__ if isinstance(each, FunctionType) else each
        for each in outside
        if isinstance(each, int | float | complex | FunctionType | np.ndarray)
    ]
    return _plain_1([function.__code__, function.__defaults__, used])
