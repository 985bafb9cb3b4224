"""Validation of frozen dataclasses' fields. Each check stores the value as a plain Python type."""

import math
import numbers
from collections.abc import Mapping, Sized

import numpy as np

from pricers.arrays import Real

MAX_M = 2**22
MAX_DATES = 1_000_000
MAX_CHANGES = 10_000
"""The most values in one `Steps`, and the most cash dividends."""


class FieldError(ValueError):
    """A bad value. `field` names the argument that holds it, so that a reader can point at it."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(field, message)
        self.field = field.partition("[")[0]

    def __str__(self) -> str:
        return str(self.args[1])


def real(
    name: str,
    value: object,
    *,
    above: float = -math.inf,
    least: float = -math.inf,
    below: float = math.inf,
    most: float = math.inf,
) -> float:
    """Return `value` as a finite float within the bounds, or raise FieldError."""
    number = _as_float(value)
    if above < number < below and least <= number <= most:
        return number
    limits = ((">", above), (">=", least), ("<", below), ("<=", most))
    bounds = " and".join(f" {sign} {b:g}" for sign, b in limits if math.isfinite(b))
    raise FieldError(name, f"{name} must be a finite number{bounds}, not {shown(value)}")


def is_list(value: object) -> bool:
    """Whether `value` holds things in order, as a list or an array does and text does not."""
    if value is None or isinstance(value, (float, int, str, bytes, set, frozenset, Mapping)):
        return False
    return isinstance(value, Sized) and getattr(value, "ndim", 1) > 0


def reals(name: str, values: object, *, above: float) -> Real:
    """Return a list of one or more finite numbers as a new array, or raise FieldError."""
    items = np.asarray(values, object) if is_list(values) else np.empty(0)
    if items.ndim != 1 or not items.size:
        raise FieldError(
            name, f"{name} must be a flat list of one or more numbers, not {shown(values)}"
        )
    array = np.array([_as_float(item) for item in items])
    for n in np.flatnonzero(~(np.isfinite(array) & (array > above)))[:1]:
        real(f"{name}[{n}]", items[n], above=above)
    return array


def set_real(owner: object, name: str, **bounds: float) -> None:
    """Check a field with `real`."""
    object.__setattr__(owner, name, real(name, getattr(owner, name), **bounds))


def set_integer(
    owner: object, name: str, least: int, most: int, *, even: bool = False, otherwise: str = ""
) -> None:
    """Check that a field is a whole number in a range. `otherwise` says what else it may be."""
    value = getattr(owner, name)
    number = _as_float(value)
    if not least <= number <= most or number % (2 if even else 1):
        kind = "an even integer" if even else "an integer"
        raise FieldError(
            name, f"{name} must be {kind} from {least} to {most}{otherwise}, not {shown(value)}"
        )
    object.__setattr__(owner, name, int(number))


def set_choice(owner: object, name: str, *choices: str) -> None:
    """Check that a field is one of some words."""
    value = getattr(owner, name)
    if not isinstance(value, str) or value not in choices:
        raise FieldError(
            name, f"{name} must be {' or '.join(map(repr, choices))}, not {shown(value)}"
        )
    object.__setattr__(owner, name, str(value))


def instance(name: str, value: object, kind: type, example: str) -> None:
    """Check that an argument is of the right class."""
    if isinstance(value, kind):
        return
    given = shown(value)
    if isinstance(value, type) and issubclass(value, kind):
        given = f"the class itself: write {value.__name__}(...)"
    raise FieldError(name, f"{name} must be {example}, not {given}")


def _as_float(value: object) -> float:
    """NaN for whatever is not one real number, so that every range test fails on it."""
    if type(value) is float:
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.nan


def shown(value: object) -> str:
    """A value as an error message quotes it: never very long."""
    if isinstance(value, int) and value.bit_length() > 200:
        return "an integer of over 60 digits"
    text = repr(value)
    return text if len(text) <= 64 else text[:61] + "..."
