"""Numbers, lists and tables as the report writes them."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

from sweep.analysis import selection
from sweep.model import terms
from sweep.model.coordinates import NO_BARRIER, STEPPED

# In characters: what fits across a printed page, and the longest text that is kept on one line.
_PAGE_WIDTH = 125
_LONGEST_UNBROKEN = 24
_WRAPPED_WIDTH = 16
_LONGEST_TEXT = 600


class Entry(NamedTuple):
    """A table's cell, with smaller print beneath."""

    text: str
    detail: str = ""
    more: tuple["Entry", ...] = ()
    """Further lines of the same cell."""
    code: bool = False

    @property
    def length(self) -> int:
        return max(len(self.text), len(self.detail), *(line.length for line in self.more))

    @property
    def wraps(self) -> bool:
        return self.length > _LONGEST_UNBROKEN


class Table(NamedTuple):
    title: str
    note: str
    header: list[str]
    rows: list[list[Entry]]
    keys: int = 1
    """How many columns, from the left, say what a row is about."""
    numbers: Collection[str] = ()
    """The headers of the columns that are aligned on the right."""

    def parts(self) -> list[list[int]]:
        """The columns of as many tables as it takes to fit on paper. Each repeats the keys."""
        widths = [
            2
            + max(
                *map(len, title.split() or [""]),
                *(_WRAPPED_WIDTH if row[at].wraps else row[at].length for row in self.rows),
            )
            for at, title in enumerate(self.header)
        ]
        keys = list(range(self.keys))
        found = [keys.copy()]
        for at in range(self.keys, len(widths)):
            if found[-1] != keys and sum(widths[k] for k in [*found[-1], at]) > _PAGE_WIDTH:
                found.append(keys.copy())
            found[-1].append(at)
        return found


class Advice(NamedTuple):
    """A sentence whose `lead` is in bold, and the `rest`, which holds where the `rule` does."""

    lead: str
    rest: str
    rule: str = ""


def entries(rows: Iterable[Iterable[str]]) -> list[list[Entry]]:
    return [list(map(Entry, row)) for row in rows]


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


def years(time: float) -> str:
    return f"{time:.6g}"


def value(name: str, found: object, digits: int = 6, time: Callable[[float], str] = years) -> str:
    """A coordinate's value, which is blank if it is missing. `time` words the times of steps."""
    if found != found:
        return ""
    if name == "N":
        return selection.shown(name, found)
    if isinstance(found, float):
        if found == NO_BARRIER.get(name):
            return terms.NONE
        return f"{found:.{digits if abs(found) < 10**digits else 15}g}"
    text = str(found)
    if name in (*STEPPED.values(), "cash_dividends") and text.startswith("{"):
        steps = [
            f"{time(end)}: {terms.NONE if level is None else value('', level, digits)}"
            for end, level in terms.pairs(text)
        ]
        text = f"{{{', '.join(steps)}}}"
    return shortened(text)


def shortened(text: str) -> str:
    if len(text) <= _LONGEST_TEXT:
        return text
    return f"{text[:_LONGEST_TEXT]}… ({len(text):,} characters in all)"


def seconds(value: float) -> str:
    return f"{value:,.1f} s" if value >= 1 else f"{float(f'{1e3 * value:.2g}'):g} ms"


def share(value: float) -> str:
    """A percentage that is 0 or 100 only if it is exactly so."""
    return f"{value:.0%}" if value in (0, 1) else f"{min(max(value, 0.01), 0.99):.0%}"


def factor(value: float) -> str:
    if not value < 1e6:
        return f"×{value:.0e}"
    return f"×{value:.1f}" if value < 10 else f"×{float(f'{value:.2g}'):,.0f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def out_of(count: int, total: int, noun: str) -> str:
    """Such as "7 of the 11 cases", or "all 11 cases"."""
    if count < total:
        return f"{count:,} of the {counted(total, noun)}"
    return {1: f"the one {noun}", 2: f"both {noun}s"}.get(total, f"all {total:,} {noun}s")


def alternatives(names: Sequence[str], most: int = 3) -> str:
    more = f" or {len(names) - most} more" if len(names) > most else ""
    return " or ".join(names[:most]) + more


def listing(names: Sequence[str], most: int = 3) -> str:
    """Such as "a, b and c", or "a, b, c and 2 more"."""
    shown = [*names[:most], *([f"{len(names) - most:,} more"] if len(names) > most else [])]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
