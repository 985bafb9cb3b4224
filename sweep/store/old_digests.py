"""The digests of format 1, which left out ``__call__`` and its like. They must never change."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, cached_property
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from sweep.study import Study


def format_1_digests(study: Study) -> dict[str, str]:
    """What version 0.1.0 would have stored for this study."""
    describe_class = cache(_class)
    found = {}
    for dim, items in (("process", study.processes), ("filter", study.filters)):
        for label, item in items.items():
            if item is not None and _is_users(type(item)):
                text = json.dumps([describe_class(type(item)), _plain(_state(item))])
                found[f"{dim}/{label}"] = hashlib.sha256(text.encode()).hexdigest()[:16]
    return found


def _is_users(cls: type) -> bool:
    return cls.__module__.partition(".")[0] not in ("abc", "builtins", "pricers")


def _state(item: Any) -> dict[str, Any]:
    if dataclasses.is_dataclass(item):
        return {f.name: getattr(item, f.name) for f in dataclasses.fields(item) if f.compare}
    return {
        name: value
        for name, value in getattr(item, "__dict__", {}).items()
        if not isinstance(getattr(type(item), name, None), cached_property)
    }


def _class(cls: type) -> Any:
    return [
        _plain({name: value for name, value in vars(base).items() if not name.startswith("__")})
        for base in cls.__mro__
        if _is_users(base)
    ]


def _plain(value: Any) -> Any:
    """JSON data that does not depend on addresses, file names or line numbers."""
    if isinstance(value, property | cached_property | staticmethod | classmethod):
        inner = [getattr(value, name, None) for name in ("fget", "func", "__func__")]
        return _plain(inner)
    if isinstance(value, FunctionType):
        return _function(value)
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_names, _plain(value.co_consts)]
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return sorted(([str(key), _plain(item)] for key, item in value.items()), key=str)
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, int | float | complex | str | None):
        return repr(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [type(value).__name__, _plain(_state(value))]
    return type(value).__name__


def _function(function: FunctionType) -> Any:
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
    return _plain([function.__code__, function.__defaults__, used])
