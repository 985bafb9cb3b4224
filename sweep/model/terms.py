"""The one spelling of terms that change in time, as in ``{0.5: 90, 1: none}``.

Each entry of a barrier, a rate or a yield is its value up to and including that time, and the last
holds for ever. Each entry of cash dividends is the amount paid at that time.
"""

import math
from collections.abc import Iterable
from functools import lru_cache

from sweep.model.coordinates import NO_BARRIER

NONE = "none"

Pairs = tuple[tuple[float, float | None], ...]

# As in `pricers`: a date this near a barrier's step or a dividend falls on it, and a pillar that is
# this fraction short of the maturity differs from it only by rounding.
_SAME_DATE = 1e-9
_ROUNDING = 1e-14


def spell(entries: Iterable[tuple[float, float | None]]) -> str:
    """The text of some times and their values. It is exact, so equal terms have equal text."""
    return "{" + ", ".join(f"{_number(t)}: {_number(value)}" for t, value in entries) + "}"


def label(key: str, value: float | str) -> str:
    """A term as a label of a dimension on which some values are text."""
    if isinstance(value, str):
        return value or NONE
    return NONE if value == NO_BARRIER.get(key) else _number(value)


def from_label(key: str, text: str) -> float | str:
    """Undo `label`."""
    if text in (NONE, ""):
        return NO_BARRIER.get(key, "")
    return text if text.startswith("{") else float(text)


@lru_cache(maxsize=4096)
def pairs(text: str) -> Pairs:
    """Undo `spell`. Empty text has no entries."""
    entries = (entry.split(": ") for entry in text[1:-1].split(", ") if entry)
    return tuple((float(t), None if value == NONE else float(value)) for t, value in entries)


def effective(key: str, value: float | str, maturity: float) -> float | str:
    """A term or its label, in the form in which terms that give the same price are equal.

    What happens after the maturity is cut off, and steps that do not change become their number.
    """
    value = from_label(key, value) if isinstance(value, str) else float(value)
    if not isinstance(value, str) or not value or math.isnan(maturity):
        return value
    if key == "cash_dividends":
        paid = [(t, amount) for t, amount in pairs(value) if amount and t <= maturity + _SAME_DATE]
        return spell(paid) if paid else ""
    last = maturity - _SAME_DATE if key in NO_BARRIER else maturity * (1 - _ROUNDING)
    kept: list[tuple[float, float | None]] = []
    for end, level in pairs(value):
        if kept and kept[-1][1] == level:
            kept.pop()
        kept.append((end, level))
        if end >= last:
            break
    if len(kept) == 1:
        return NO_BARRIER[key] if kept[0][1] is None else kept[0][1]
    return spell([*kept[:-1], (maturity, kept[-1][1])])


def _number(value: float | None) -> str:
    return NONE if value is None else repr(float(value)).removesuffix(".0")
