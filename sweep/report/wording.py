"""Numbers and lists as the report writes them."""

import math
from collections.abc import Sequence
from typing import NamedTuple


class Entry(NamedTuple):
    """A table's cell, with smaller print beneath."""

    text: str
    detail: str = ""
    more: tuple["Entry", ...] = ()
    """Further lines of the same cell."""
    code: bool = False


class Table(NamedTuple):
    title: str
    note: str
    header: list[str]
    rows: list[list[Entry]]


def error(value: float, bound: float) -> str:
    """An error, or what is known of it."""
    if math.isnan(bound):
        return "no data"
    if math.isinf(bound):
        return "failed"
    return f"≤ {bound:.1e}" if math.isnan(value) else f"{value:.1e}"


def accuracy(value: float) -> str:
    """As it was given, such as 1e-08 or 2.5e-06."""
    digits, _, power = f"{value:.9e}".partition("e")
    return f"{digits.rstrip('0').rstrip('.')}e{power}"


def measured(value: float, uncertainty: float) -> str:
    """A number, to the digit that its uncertainty reaches."""
    if not value or not 0 < uncertainty < math.inf:
        return f"{value:.15g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(uncertainty)) + 1
    return f"{value:#.{min(max(digits, 2), 16)}g}".removesuffix(".")


def value(found: object) -> str:
    """A coordinate's value. A missing one is blank."""
    if isinstance(found, float):
        return f"{found:.6g}" if abs(found) < 1e6 else "" if math.isnan(found) else f"{found:.15g}"
    return str(found)


def seconds(value: float) -> str:
    return f"{value:,.1f} s" if value >= 1 else f"{float(f'{1e3 * value:.2g}'):g} ms"


def share(value: float) -> str:
    """A percentage that is 0 or 100 only if it is exactly so."""
    return f"{value:.0%}" if value in (0, 1) else f"{min(max(value, 0.01), 0.99):.0%}"


def factor(value: float) -> str:
    return f"×{value:.1f}" if value < 10 else f"×{float(f'{value:.2g}'):,.0f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def alternatives(names: Sequence[str], most: int = 3) -> str:
    more = f" or {len(names) - most} more" if len(names) > most else ""
    return " or ".join(names[:most]) + more


def listing(names: Sequence[str], most: int = 3) -> str:
    """Such as "a, b and c", or "a, b, c and 2 more"."""
    shown = [*names[:most], *([f"{len(names) - most:,} more"] if len(names) > most else [])]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
