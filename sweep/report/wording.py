"""Numbers and lists as the report writes them."""

import math
from collections.abc import Sequence
from typing import NamedTuple


class Entry(NamedTuple):
    """A table's cell, with smaller print beneath."""

    text: str
    detail: str = ""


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
