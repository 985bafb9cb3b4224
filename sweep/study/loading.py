"""The classes that a study may name: our own, and those that ``--load`` has made known."""

import importlib
import importlib.util
import inspect
import os
import re
import sys
import traceback
from collections.abc import Callable, Iterable, Mapping
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from pricers import Filter, LevyProcess, Method
from pricers.catalogue import methods
from pricers.filters import kinds
from pricers.processes import models
from sweep.errors import InputError
from sweep.study import values

NO_FILTER = "none"

_OURS: dict[type, Callable[[], Mapping[str, type[Any]]]] = {
    LevyProcess: models,
    Filter: kinds,
    Method: methods,
}
_NOUNS: dict[type, str] = {LevyProcess: "process", Filter: "filter", Method: "method"}
_LOADED: dict[type, dict[str, type[Any]]] = {base: {} for base in _OURS}
_MODULES: dict[str, ModuleType] = {}


def known(base: type) -> Mapping[str, type[Any]]:
    """The subclasses of `LevyProcess`, `Filter` or `Method` that can be named, by name."""
    return {**ours(base), **_LOADED[base]}


def ours(base: type) -> Mapping[str, type[Any]]:
    """Those of `known` that are built in."""
    return _OURS[base]()


def load_code(names: Iterable[str]) -> None:
    """Run each ``FILE.py`` or import each module, and make the classes that it has known.

    They take the place of those from any earlier call.

    Raises:
        InputError: One cannot be found or raises an error, or a class's name is taken.
    """
    _MODULES.clear()
    _LOADED.update({base: {} for base in _OURS})
    for name in names:
        try:
            module = _import(name)
            if module not in _MODULES.values():
                _register(module)
        except ValueError as error:
            raise InputError(f"--load {name}: {error}") from None
        _MODULES[name] = module


class _FreshLoader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        # Cached bytecode would hide an edit made within a second of the last run.
        return self.source_to_code(self.get_data(self.path), self.path)


def _import(name: str) -> ModuleType:
    is_file = name.endswith(".py") or not all(part.isidentifier() for part in name.split("."))
    path = Path(os.path.expanduser(name)).resolve()
    if is_file and not path.is_file():
        raise ValueError("that is a folder; name a file" if path.is_dir() else "no such file")
    # As for a script, a file's neighbours can be imported; and so can a module in this folder.
    folder = str(path.parent) if is_file else os.getcwd()
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        return _run_file(path) if is_file else importlib.import_module(name)
    except (Exception, SystemExit) as error:
        missing = error.name if isinstance(error, ModuleNotFoundError) else None
        if not is_file and f"{name}.".startswith(f"{missing}."):
            raise ValueError("no such module; give a file by its path, ending in .py") from None
        raise ValueError(_explained(error, path if is_file else None)) from None


def _run_file(path: Path) -> ModuleType:
    for module in _MODULES.values():
        if getattr(module, "__file__", None) == str(path):
            return module
    # The prefix keeps a file called random.py from hiding the standard library's module.
    name = "_loaded_" + re.sub(r"\W", "_", path.stem)
    while any(module.__name__ == name for module in _MODULES.values()):
        name += "_"
    loader = _FreshLoader(name, str(path))
    spec: Any = importlib.util.spec_from_file_location(name, path, loader=loader)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    loader.exec_module(module)
    return module


def _explained(error: BaseException, path: Path | None) -> str:
    if isinstance(error, SyntaxError) and error.filename:
        place = f"{Path(error.filename).name}, line {error.lineno}"
        return f"{place}: {type(error).__name__}: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    top_level = [frame for frame in frames if frame.name == "<module>"]
    theirs = [frame for frame in frames if frame.filename == str(path)] or top_level
    place = f"{Path(theirs[-1].filename).name}, line {theirs[-1].lineno}: " if theirs else ""
    return f"{place}{type(error).__name__}: {error}"


def _register(module: ModuleType) -> None:
    classes: list[tuple[type, Any]] = [
        (base, each)
        for each in vars(module).values()
        for base in _OURS
        if isinstance(each, type) and issubclass(each, base)
        if each.__module__.partition(".")[0] != "pricers" and not each.__name__.startswith("_")
    ]
    concrete = [(base, cls) for base, cls in classes if not inspect.isabstract(cls)]
    if classes and not concrete:
        lacking = ", ".join(sorted(classes[0][1].__abstractmethods__))
        raise ValueError(f"{classes[0][1].__name__} must define {lacking}")
    if not concrete:
        raise ValueError("it has no subclass of LevyProcess, Filter or Method from pricers")
    for base, cls in concrete:
        name = name_of(base, cls)
        taken = values.match(name, known(base))
        if taken and known(base)[taken] is not cls:
            whose = "a built-in" if taken in ours(base) else "another loaded"
            raise ValueError(f"the name {name!r} is taken by {whose} {_NOUNS[base]}; rename yours")
        _LOADED[base][name] = cls


def name_of(base: type, cls: type[Any]) -> str:
    """What a study calls a class. A filter states its own name."""
    if base is not Filter:
        return cls.__name__.lower() if base is LevyProcess else cls.__name__
    if not all(isinstance(getattr(cls, key, None), str) for key in ("name", "letter")):
        raise ValueError(
            f'the filter {cls.__name__} needs a name and a letter, as in name = "exp", letter = "E"'
        )
    if values.match(cls.name, [NO_FILTER]):
        raise ValueError(f"the name {cls.name!r} is taken: it means no filter; rename yours")
    return str(cls.name)
