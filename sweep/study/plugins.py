"""Processes, filters and methods by name: our own and a user's, and how a study writes them."""

import dataclasses
import importlib
import importlib.util
import inspect
import os
import re
import sys
import traceback
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar

from pricers import Filter, LevyProcess, Method
from pricers.catalogue import methods
from pricers.filters import kinds
from pricers.processes import models
from sweep.errors import InputError, StudyError
from sweep.study import values
from sweep.study.faults import Problems, shown, unknown

T = TypeVar("T")
Classes = dict[type, dict[str, type[Any]]]
"""Subclasses by name, for each of `LevyProcess`, `Filter` and `Method`."""

NO_FILTER = "none"

_OURS: dict[type, Callable[[], Mapping[str, type[Any]]]] = {
    LevyProcess: models,
    Filter: kinds,
    Method: methods,
}
_NOUNS: dict[type, str] = {LevyProcess: "process", Filter: "filter", Method: "method"}
_LOADED: Classes = {base: {} for base in _OURS}
_GIVEN: ContextVar[Classes | None] = ContextVar("classes", default=None)
_MODULES: dict[str, ModuleType] = {}


def known(base: type) -> Mapping[str, type[Any]]:
    """The subclasses of `LevyProcess`, `Filter` or `Method` that can be named, by name."""
    return {**ours(base), **_LOADED[base], **(_GIVEN.get() or {}).get(base, {})}


def ours(base: type) -> Mapping[str, type[Any]]:
    """Those of `known` that are built in."""
    return _OURS[base]()


def known_models() -> Mapping[str, type[LevyProcess]]:
    """The process classes that can be named."""
    return known(LevyProcess)


@contextmanager
def knowing(classes: Any) -> Iterator[None]:
    """Make a user's classes known by name inside the block, ahead of any that were loaded."""
    found: Classes = {base: {} for base in _OURS}
    try:
        for cls in values.items(classes, values.MAX_AXIS):
            bases = [base for base in _OURS if isinstance(cls, type) and issubclass(cls, base)]
            if not bases:
                raise ValueError(
                    f"expected a subclass of LevyProcess, Filter or Method, not {shown(cls)}"
                )
            check_concrete(cls)
            _add(found, bases[0], cls)
    except ValueError as error:
        raise StudyError(f"classes: {error}") from None
    token = _GIVEN.set(found)
    try:
        yield
    finally:
        _GIVEN.reset(token)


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
    if not classes:
        raise ValueError("it has no subclass of LevyProcess, Filter or Method from pricers")
    if not concrete:
        check_concrete(classes[0][1])
    for base, cls in concrete:
        _add(_LOADED, base, cls)


def check_concrete(cls: type[Any]) -> None:
    """Raise ValueError if a class lacks a method that it must define."""
    if inspect.isabstract(cls):
        raise ValueError(f"{cls.__name__} must define {', '.join(sorted(cls.__abstractmethods__))}")


def _add(classes: Classes, base: type, cls: type[Any]) -> None:
    name, others = name_of(base, cls), {**ours(base), **classes[base]}
    taken = values.match(name, others)
    if taken and others[taken] is not cls:
        whose = "a built-in" if taken in ours(base) else "another loaded"
        raise ValueError(f"the name {name!r} is taken by {whose} {_NOUNS[base]}; rename yours")
    classes[base][name] = cls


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


def not_known(kind: str, word: str, choices: Collection[str]) -> str:
    """Say that `word` names no class, and how to make one known."""
    message = unknown(kind, word, choices)
    advice = "One of your own needs --load FILE.py, or classes= in Python"
    return f"{message}{' ' if message.endswith('?') else '. '}{advice}"


def parse_model(typed: object) -> type[LevyProcess]:
    """The process class of this name. A class passes through."""
    if isinstance(typed, type) and issubclass(typed, LevyProcess):
        check_concrete(typed)
        return typed
    if not isinstance(typed, str):
        raise ValueError(f"expected a process's class or its name, not {shown(typed)}")
    word = values.text(typed)
    name = values.match(word, known_models())
    if name is None:
        raise ValueError(not_known("model", word, known_models()))
    return known_models()[name]


def parse_process(typed: str) -> LevyProcess:
    """Read ``nig(alpha=15, beta=-5, delta=0.5)``, or ``nig(15, -5, 0.5)``."""
    name, arguments = _split_call(typed, "nig(alpha=15, beta=-5, delta=0.5)")
    return _construct(parse_model(name), name.lower(), arguments)


def parse_filter(given: object) -> Filter | None:
    """Read ``none``, ``exp(12)`` or ``planck(epsilon=0.5)``. A filter or None passes through."""
    if given is None or isinstance(given, Filter):
        return given
    word, arguments = _split_call(values.text(given), "exp(12)")
    if word.lower() == NO_FILTER and not arguments:
        return None
    classes = {kind.__name__: kind for kind in known(Filter).values()} | dict(known(Filter))
    name = values.match(word, classes)
    if name is None:
        raise ValueError(not_known("filter", word, [NO_FILTER, *known(Filter)]))
    found: Filter = _construct(classes[name], classes[name].name, arguments)
    return found


def filter_label(filter: Filter | None) -> str:
    return NO_FILTER if filter is None else filter.label


def parse_method(given: object) -> type[Method]:
    """The class of a method, from its name or the class itself."""
    if isinstance(given, type) and issubclass(given, Method):
        return given
    if isinstance(given, type):
        raise ValueError(f"{given.__name__} must be a subclass of pricers.Method")
    word = values.text(given)
    if found := values.match(word, known(Method)):
        return known(Method)[found]
    for name in known(Method):
        for kind in kinds().values():
            if values.match(word, [f"{name}-{kind.letter}"]):
                raise ValueError(
                    f"{shown(word)} is the paper's name for a method with a filter; give the "
                    f'method "{name}" and the filter "{_example(kind)}"'
                )
    raise ValueError(not_known("method", word, known(Method)))


def _example(kind: type[Filter]) -> str:
    usual = {"exp": "12", "planck": "0.5"}
    return f"{kind.name}({usual.get(kind.name, ', '.join(parameter_names(kind)))})"


def parameter_names(cls: type[Any]) -> list[str]:
    """The arguments of a dataclass."""
    return [field.name for field in dataclasses.fields(cls) if field.init]


def required_names(cls: type[Any]) -> list[str]:
    """The parameters of a dataclass that have no default."""
    return [
        field.name
        for field in dataclasses.fields(cls)
        if field.init and field.default is field.default_factory is dataclasses.MISSING
    ]


def _split_call(typed: str, example: str) -> tuple[str, list[str]]:
    """Split ``name(a, b=c)`` into the name and its arguments' texts. Nothing is evaluated."""
    name, bracket, rest = typed.strip().partition("(")
    inside = rest.removesuffix(")")
    if not name.strip() or (bracket and inside == rest) or re.search(r"[()]", inside):
        raise ValueError(f"cannot read {shown(typed)}; write it like {example}")
    if not bracket and (joined := re.fullmatch(r"([A-Za-z]+)[\s:=_-]*(\d[\d.]*)", name)):
        raise ValueError(f"{shown(typed)} lacks brackets; write {joined[1]}({joined[2][:20]})")
    inside = inside.strip().removesuffix(",")
    return name.strip(), inside.split(",") if inside else []


def _construct(cls: type[T], name: str, arguments: list[str]) -> T:
    names = parameter_names(cls)
    usage = f"{name}({', '.join(names)})"
    named = ["=" in argument for argument in arguments]
    if named != sorted(named) or named.count(False) > len(names):
        raise ValueError(
            f"{shown(','.join(arguments))} does not fit {usage}; commas only separate "
            "parameters, so write a decimal comma as a point"
        )
    pairs = []
    for position, argument in enumerate(arguments):
        key, equals, value = argument.rpartition("=")
        pairs.append((key.strip() if equals else names[position], value))
    problems = Problems()
    given = values.match_keys(pairs, names, name, problems)
    parameters = {}
    for key, value in given.items():
        with problems.at(f"{name} {key}"):
            number = values.number(value.strip())
            # An integer field, such as a filter's order, may refuse a float.
            parameters[key] = int(number) if number.is_integer() and abs(number) < 1e15 else number
    if missing := [key for key in required_names(cls) if key not in given]:
        problems.add(name, f"missing {', '.join(missing)}; write {usage}")
    if problems:
        raise ValueError("; ".join(problems.found))
    return cls(**parameters)
