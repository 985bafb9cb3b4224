"""``sweep price``: one price, with its error estimate or by a method of the user's choosing."""

import argparse
import dataclasses
import sys
import warnings
from typing import Any

from sweep.errors import InputError, SweepError

HELP = "price one option"

_ACCURACY = 1e-10
_REQUIRED = {
    "process": 'such as "kou(sigma=0.1, lam=3, p=0.3, eta1=40, eta2=12)"',
    "spot": "today's price of the underlying",
    "rate": "the interest rate a year, continuously compounded: 0.05 for 5%%",
    "payoff": "call or put",
    "strike": "in the units of the spot",
    "maturity": "in years",
    "N": "the number of monitoring dates, the last at maturity",
}
_OPTIONAL = {
    "dividend": "the dividend yield, like the rate (default: 0)",
    "lower": "the lower barrier (default: none)",
    "upper": "the upper barrier (default: none)",
    "knock": "out or in (default: out)",
    "accuracy": f"the absolute error to aim for (default: {_ACCURACY:g})",
}
_SCHEME = {
    "method": "FL or FGM",
    "M": "the number of grid points, which is even",
    "filter": 'none, "exp(12)" or "planck(0.5)", with any order or epsilon (default: none)',
    "tol": "the tolerance of FGM's fixed-point iteration",
    "x_max": "half the width of the log-price domain (default: automatic)",
    "damping": "the payoff's damping exponent (default: automatic)",
}
_FLAGS = {"N": ("--dates", "--N", "-N"), "M": ("--M", "-M"), "x_max": ("--x-max", "--x_max")}


def configure(parser: argparse.ArgumentParser) -> None:
    groups = {
        "required": _REQUIRED,
        "optional": _OPTIONAL,
        "a method's raw value, in place of --accuracy": _SCHEME,
    }
    for title, keys in groups.items():
        group = parser.add_argument_group(title)
        for key, text in keys.items():
            group.add_argument(*_flags(key), dest=key, required=keys is _REQUIRED, help=text)


def _flags(key: str) -> tuple[str, ...]:
    return _FLAGS.get(key, (f"--{key}",))


def execute(args: argparse.Namespace) -> int:
    from pricers import AccuracyWarning, price
    from sweep.study.notation import filter_label

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            result = price(**_arguments(args))
    except ValueError as error:
        raise InputError(str(error)) from None
    except ArithmeticError as error:
        raise SweepError(str(error)) from None
    for warning in caught:
        print(f"sweep: warning: {warning.message}", file=sys.stderr)
    method = result.method
    lines = {
        "price": result.value,
        "error": "unknown" if result.error is None else f"{result.error:.1e}",
        "converged": "yes" if result.converged else "no",
        "iterations": f"{result.iterations:.3g}" if result.iterations else None,
        "method": type(method).__name__,
        **{field.name: getattr(method, field.name) for field in dataclasses.fields(method)},
        "filter": filter_label(method.filter),
    }
    if result.error is None and not result.iterations:
        del lines["converged"]  # Nothing was tested, and "yes" would vouch for a raw value.
    for name, value in lines.items():
        if value is not None:
            print(f"{name:<12}{value}")
    return 0


def _arguments(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `pricers.price`, read by the same rules as a study file's values."""
    from pricers import BarrierOption, Market
    from sweep.study import notation, settings, values
    from sweep.study.faults import Problems

    typed = {key: getattr(args, key) for key in _REQUIRED | _OPTIONAL | _SCHEME}
    typed = {key: text for key, text in typed.items() if text is not None}
    readers = {"process": notation.parse_process, "accuracy": values.number}
    problems = Problems(subject="the command")
    given: dict[str, Any] = {}
    for key, text in typed.items():
        with problems.at(_flags(key)[0]):
            given[key] = readers[key](text) if key in readers else settings.read_value(key, text)
    if typed.keys() & _SCHEME and "accuracy" in typed:
        problems.add("--accuracy", "chooses the method and its settings; give one or the other")
    elif typed.keys() & _SCHEME and not {"method", "M"} <= typed.keys():
        problems.add("", "a method's raw value needs both --method and --M")
    if given.get("method") == "FL" and "tol" in typed:
        problems.add("--tol", "FL does not iterate; leave it out, or use --method FGM")
    problems.raise_any()

    def pick(*keys: str) -> dict[str, Any]:
        return {key: given[key] for key in keys if key in given}

    arguments = {
        "option": BarrierOption(dates=given["N"], **pick(*settings.OPTION)),
        "market": Market(**pick(*settings.MARKET)),
        "process": given["process"],
    }
    if "method" not in given:
        return arguments | {"accuracy": given.get("accuracy", _ACCURACY)}
    method = notation.METHODS[given.pop("method")]
    return arguments | {"method": method(**pick(*_SCHEME))}
