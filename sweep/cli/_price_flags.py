"""The flags of ``sweep price``, made from the study keys and read as a study file's values are."""

import argparse
from contextlib import suppress
from typing import Any

from pricers import BarrierOption, Market, Method
from pricers.catalogue import DEFAULT_METHODS
from sweep.study import dates, schemes, settings, values
from sweep.study.faults import Problems
from sweep.study.keys import CONTRACT, KEYS, MARKET, OPTION, REQUIRED
from sweep.study.loading import known
from sweep.study.notation import parse_method, parse_process, required_names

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
    needed = [key for key in CONTRACT if KEYS[key].default is REQUIRED and key != "strike"]
    groups = {
        "required": ["process", *needed, "N"],
        "optional": [*(key for key in CONTRACT if key not in needed), "accuracy"],
        "a method's raw value, in place of --accuracy": ["method", *schemes.keys(known(Method))],
    }
    for title, keys in groups.items():
        group = parser.add_argument_group(title)
        for key in keys:
            owners = [name for name, cls in known(Method).items() if key in schemes.fields(cls)]
            text = _HELP.get(key) or f"a setting of {' and '.join(owners)}"
            with suppress(argparse.ArgumentError):  # A field named like a flag keeps its default.
                group.add_argument(
                    *_flags(key),
                    dest=_PREFIX + key,
                    metavar=key.upper(),
                    required=title == "required",
                    help=text.replace("%", "%%"),
                )


def _flags(key: str) -> tuple[str, ...]:
    return _FLAGS.get(key) or tuple(dict.fromkeys([f"--{key.replace('_', '-')}", f"--{key}"]))


def arguments(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `pricers.price`."""
    typed = {
        name.removeprefix(_PREFIX): text
        for name, text in vars(args).items()
        if name.startswith(_PREFIX) and text is not None
    }
    problems = Problems(subject="the command")
    readers = {"process": parse_process, "accuracy": values.number, "N": _dates}
    given: dict[str, Any] = {}
    for key in [key for key in typed if key in readers or key in CONTRACT]:
        with problems.at(_flags(key)[0]):
            text = typed.pop(key)
            given[key] = readers[key](text) if key in readers else settings.read_value(key, text)
    if getattr(args, _PREFIX + "strike") is None and given.get("payoff", "cash") != "cash":
        problems.add("--strike", "missing; every payoff but cash needs one")
    how: dict[str, Any] = {"accuracy": given.get("accuracy", _ACCURACY)}
    if typed and "accuracy" in given:
        problems.add("--accuracy", "chooses the method and its settings; give one or the other")
    elif typed:
        how = {"method": _method(typed, problems)}
    problems.raise_any()
    option: dict[str, Any] = {"strike": None}
    option |= {key: given[key] for key in OPTION if key in given}
    return {
        "option": BarrierOption(dates=given["N"], **option),
        "market": Market(**{key: given[key] for key in MARKET if key in given}),
        "process": given["process"],
        **how,
    }


def _dates(text: str) -> dates.Dates:
    """A count, or times with commas or spaces between them and perhaps brackets around."""
    items = text.strip().strip("[]").replace(",", " ").split()
    return dates.read(items if len(items) > 1 or "[" in text else text)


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
            if key != "filter" and key not in schemes.fields(cls):
                cause = "does not iterate" if key == "tol" else "has no such setting"
                raise ValueError(f"{cls.__name__} {cause}; leave it out, or use another method")
            if not settings.is_absent(text, "auto", "automatic", "none"):
                chosen[key] = schemes.read_value(key, [cls], text)
                if key not in schemes.fields(cls):
                    raise ValueError(f"{cls.__name__} takes no filter; leave it out")
    if problems.count == before:
        try:
            return schemes.build(cls, chosen)
        except (TypeError, ValueError) as error:
            key, _, rest = str(error).partition(" ")
            problems.add(*((_flags(key)[0], rest) if key in chosen else ("--method", error)))
    return None
