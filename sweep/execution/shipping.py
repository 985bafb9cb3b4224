"""Sending a user's objects so that a worker runs the code that the caller holds.

Whatever comes from a script, a notebook or a file that is not installed travels whole, code and
all. What is installed, or cannot travel whole, is imported by the worker, from a copy of the
caller's file if it has none, and the worker then checks that it got the caller's code.
"""

import functools
import importlib
import importlib.abc
import io
import pickle
import sys
import threading
from contextlib import ExitStack, suppress
from importlib.machinery import ModuleSpec
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from sweep.errors import SweepError
from sweep.execution.modules import (
    file_of,
    fingerprint,
    home_of,
    is_foreign,
    is_installed,
    neighbours,
)

# A module that holds a large table is better imported once than sent with every batch.
_LARGEST_WHOLE_BYTES = 500_000
_CACHE = type(functools.cache(len))
# cloudpickle has one list of the modules that travel whole, for all threads.
_REGISTRY = threading.Lock()


class StaleCodeError(SweepError):
    """A module that was imported here is not the one that the caller holds."""


def dumps(items: object) -> bytes:
    """`items` as bytes for `loads`."""
    with suppress(Exception):
        if len(whole := _dumps(items, whole=True)) <= _LARGEST_WHOLE_BYTES:
            return whole
    try:
        return _dumps(items, whole=False)
    except Exception as error:
        raise SweepError(f"the study's classes cannot be sent to a worker: {error}") from error


def loads(data: bytes) -> Any:
    """Undo `dumps`. Raises StaleCodeError if that would take other code than the sender's."""
    expected, pickled = pickle.loads(data)
    _SENT.files |= {name: file for name, (_, file) in expected.items() if file}
    if _SENT.files and _SENT not in sys.meta_path:
        sys.meta_path.append(_SENT)
    for name, (digests, _) in expected.items():
        if not digests <= _first_fingerprint(module := importlib.import_module(name)):
            raise StaleCodeError(
                f"the module {name} in {module.__file__} is not the code that the caller has "
                "imported. Reload it or restart Python, and give every worker the same file"
            )
    return pickle.loads(pickled)


# Taken before any price, which might change a counter in the module.
_first_fingerprint = functools.cache(fingerprint)


class _SentFiles(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """The last resort of an import: the caller's own file, by its path and content."""

    def __init__(self) -> None:
        self.files: dict[str, tuple[str, bytes]] = {}

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in self.files else None

    def exec_module(self, module: ModuleType) -> None:
        module.__file__, source = self.files[module.__name__]
        exec(compile(source, module.__file__, "exec", dont_inherit=True), vars(module))


_SENT = _SentFiles()


def _source(module: ModuleType) -> tuple[str, bytes] | None:
    if not is_installed(file := file_of(module)) and not hasattr(module, "__path__"):
        with suppress(OSError), open(file, "rb") as stream:
            return file, stream.read()
    return None


def _dumps(items: object, *, whole: bool) -> bytes:
    stream = io.BytesIO()
    with _REGISTRY, ExitStack() as stack:
        pickler = _Pickler(stream, stack if whole else None)
        pickler.dump(items)
    expected = {m.__name__: (fingerprint(m), _source(m)) for m in pickler.imported}
    return pickle.dumps((expected, stream.getvalue()))


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, stream: io.BytesIO, registrations: ExitStack | None) -> None:
        super().__init__(stream)
        self._registrations = registrations
        self.imported: set[ModuleType] = set()

    def reducer_override(self, item: Any) -> Any:
        # In Python 3.11 this holds a lock, which would keep a notebook's class from travelling.
        if type(item) is functools.cached_property:
            return functools.cached_property, (item.func,), {"attrname": item.attrname}
        # SciPy's ufuncs have no `__module__`, so pickle might take the user's module for theirs.
        if isinstance(item, np.ufunc) and (home := home_of(item)):
            return _imported, (home, item.__name__)
        if isinstance(item, ModuleType):
            self._travels(item)
        elif isinstance(item, type | FunctionType | _CACHE):
            if not self._travels(sys.modules.get(item.__module__)):
                self._expect(item)
            elif isinstance(item, _CACHE):
                return _cached, (item.__wrapped__, item.cache_parameters())
        return super().reducer_override(item)

    def _travels(self, module: ModuleType | None) -> bool:
        """Whether a module's contents go whole, having seen to it that they do if they should."""
        if module is None or module.__name__ == "__main__":
            return True
        if module.__name__ in cloudpickle.list_registry_pickle_by_value():
            return True
        if not is_foreign(module) or is_installed(file_of(module)):
            return False
        if self._registrations is None:
            self.imported.add(module)
            self.imported.update(neighbours(module))
            return False
        cloudpickle.register_pickle_by_value(module)
        self._registrations.callback(cloudpickle.unregister_pickle_by_value, module)
        return True

    def _expect(self, item: Any) -> None:
        """Of installed code, only the modules that define processes and the like are checked."""
        bases = getattr(item, "__mro__", ())
        if any(base.__module__.startswith("pricers.") for base in bases):
            for base in bases:
                if is_foreign(module := sys.modules.get(base.__module__)) and module:
                    self.imported.add(module)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _imported(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)
