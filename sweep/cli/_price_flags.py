"""The flags of ``sweep price``, made from the study keys and read as a study file's values are."""

import argparse
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from pricers import Method
from pricers.catalogue import DEFAULT_METHODS
from sweep.errors import UnitWarning
from sweep.model.coordinates import KEYS, TERMS
from sweep.study import keys, methods, units, values
from sweep.study.cases import Cases
from sweep.study.faults import Problems, cause, field_at_fault
from sweep.study.plugins import known, parse_method, parse_process, required_names

_ACCURACY = 1e-10
_HELP = {key.name: key.help for key in KEYS.values()} | {
    "process": 'such as "kou(sigma=0.1, lam=3, p=0.3, eta1=40, eta2=12)"',
    "accuracy": f"the absolute error to aim for (default: {_ACCURACY:g})",
}
_FLAGS = {"N": ("--dates", "--N", "-N"), "M": ("--M", "-M")}
# Keeps a method's field from taking the place of one of the command's own attributes.
_PREFIX = "key "


def add(parser: argparse.ArgumentParser) -> None:
    """Add the flags, in groups."""
    needed = [key for key in TERMS if key not in (*keys.DEFAULTS, "strike")]
    settings = methods.setting_names(known(Method).values())
    groups = {
        "required": ["process", *needed, "N"],
        "optional": [*(key for key in TERMS if key not in needed), "accuracy"],
        "a method's raw value, in place of --accuracy": ["method", *settings],
    }
    for title, names in groups.items():
        group = parser.add_argument_group(title)
        for key in names:
            owners = {
                n: methods.fields(c)[key]
                for n, c in known(Method).items()
                if key in methods.fields(c)
            }
            text = _HELP.get(key) or f"a setting of {' and '.join(owners)}"
            is_switch = bool in ([KEYS[key].kind] if key in KEYS else owners.values())
            form: dict[str, Any] = {"metavar": key.upper()}
            if is_switch:
                form = {"metavar": "YES|NO", "nargs": "?", "const": "yes"}
            with suppress(argparse.ArgumentError):  # A field named like a flag keeps its default.
                group.add_argument(
                    *_flags(key),
                    dest=_PREFIX + key,
                    required=title == "required",
                    help=text.replace("%", "%%"),
                    **form,
                )


def _flags(key: str) -> tuple[str, ...]:
    return _FLAGS.get(key) or tuple(dict.fromkeys([f"--{key.replace('_', '-')}", f"--{key}"]))


def arguments(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `pricers.price`. It warns of values that seem to be in the wrong units."""
    typed = {
        name.removeprefix(_PREFIX): text
        for name, text in vars(args).items()
        if name.startswith(_PREFIX) and text is not None
    }
    problems = Problems(subject="the command")
    readers: dict[str, Callable[[str], Any]] = {"process": parse_process}
    readers |= {key: partial(keys.read, key) for key in TERMS}
    readers |= {"N": _dates, "accuracy": values.number}
    given: dict[str, Any] = {} if "strike" in typed else {"strike": None}
    for key, read in readers.items():
        if key in typed:
            with problems.at(_flags(key)[0]):
                given["dates" if key == "N" else key] = read(typed.pop(key))
    process, accuracy = given.pop("process", None), given.pop("accuracy", None)
    for key, fault in keys.faults(given).items():
        problems.add(_flags(key)[0], fault)
    how: dict[str, Any] = {"accuracy": _ACCURACY if accuracy is None else accuracy}
    if typed and accuracy is not None:
        problems.add("--accuracy", "chooses the method and its settings; give one or the other")
    elif typed:
        how = {"method": _method(typed, problems)}
    problems.raise_any()
    shared = {key: value for key, value in given.items() if key != "dates"}
    for doubt in units.doubts(Cases({"": process}), shared, {}):
        warnings.warn(doubt, UnitWarning, stacklevel=2)
    option, market = keys.contract(given)
    return {"option": option, "market": market, "process": process, **how}


def _dates(text: str) -> keys.Dates:
    """As in a study, but a list of times needs no brackets, and its commas never are decimal."""
    items = text.strip().strip("[]").replace(",", " ").split()
    found: keys.Dates = keys.read("dates", items if len(items) > 1 or "[" in text else text)
    return found


def _method(typed: dict[str, str], problems: Problems) -> Method | None:
    before, cls = problems.count, None
    if "method" in typed:
        with problems.at("--method"):
            cls = parse_method(typed.pop("method"))
    if cls is None:
        if problems.count == before:
            problems.add("", "a method's raw value needs both --method and --M")
        elif "M" in typed:
            _method({"method": DEFAULT_METHODS[0], "M": typed["M"]}, problems)
        return None
    chosen: dict[str, Any] = {}
    for key in set(required_names(cls)) - typed.keys():
        problems.add("", f"a method's raw value needs both --method and {_flags(key)[0]}")
    for key, text in typed.items():
        with problems.at(_flags(key)[0]):
            if key != "filter" and key not in methods.fields(cls):
                lack = "does not iterate" if key == "tol" else "has no such setting"
                raise ValueError(f"{cls.__name__} {lack}; leave it out, or use another method")
            if not methods.is_automatic(key, [cls], text):
                chosen[key] = methods.read_value(key, [cls], text)
                if key not in methods.fields(cls):
                    raise ValueError(f"{cls.__name__} takes no filter; leave it out")
    if problems.count == before:
        try:
            return cls(**chosen)
        except (TypeError, ValueError) as error:
            key = field_at_fault(error, chosen)
            problems.add(_flags(key or "method")[0], cause(error, key))
    return None
