"""Read names, values and lists as people type them. A bad one raises ValueError with its fix."""

import itertools
import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeGuard, TypeVar

import numpy as np

from sweep.study.faults import Problems, Reported, shown, unknown

T = TypeVar("T")

# How large a study may be. The limits on M, N and the number of steps are the pricers' own.
MAX_CELLS = 100_000_000
MAX_PROCESSES = 250_000
MAX_AXIS = 100_000
MAX_FILE_BYTES = 1_000_000
MAX_BOOK_BYTES = 64_000_000
MAX_BOOK_COLUMNS = 200
MAX_LABEL = 500
MAX_REPEATS = 1000
MAX_TIMEOUT = 1_000_000

# Stands in for a value whose line is not valid TOML, so that its key is not also called missing.
UNREADABLE = "\0unreadable"

_TRUTHS = {"true": True, "yes": True, "y": True, "false": False, "no": False, "n": False}
_SHORT_FORMS = {"lambda": "lam", "λ": "lam"}


def match(typed: str, names: Collection[str]) -> str | None:
    """The name that `typed` means, whatever its letter case, spaces, hyphens and underscores."""
    if typed in names:
        return typed
    return next((name for name in names if fold(name) == fold(typed)), None)


def fold(name: str) -> str:
    """A name without what `match` ignores."""
    name = re.sub(r"[\s_-]", "", name).casefold()
    for long, short in _SHORT_FORMS.items():
        name = name.replace(long, short)
    return name


def match_keys(
    pairs: Iterable[tuple[str, T]],
    names: Collection[str],
    place: str,
    problems: Problems,
    elsewhere: Mapping[str, str] | None = None,
) -> dict[str, T]:
    """Give each typed key its proper name. `elsewhere` tells where a stray key belongs."""
    matched: dict[str, T] = {}
    for typed, value in pairs:
        name = match(typed, names)
        if name in matched:
            problems.add(place, f"{name} is given twice; keep one")
        elif name is not None:
            matched[name] = value
        elif elsewhere and (stray := match(typed, elsewhere)):
            problems.add(place, f"{shown(typed)} does not belong here; {elsewhere[stray]}")
        else:
            problems.add(place, unknown("key", typed, names))
    return matched


def text(value: object) -> str:
    """A string, without the spaces around it."""
    if not isinstance(value, str):
        raise ValueError(f"expected text in quotes, not {shown(value)}")
    if value == UNREADABLE:
        raise Reported
    return str(value).strip()


def label(value: object) -> str:
    """A name of the user's choosing. It may hold anything that fits on a line."""
    # macOS saves an accent as a character of its own, which would make two labels of one.
    name = unicodedata.normalize("NFC", text(value))
    if not 0 < len(name) <= MAX_LABEL:
        raise ValueError(f"a name must have 1 to {MAX_LABEL} characters, not {len(name)}")
    if not name.isprintable() and any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
        raise ValueError(f"{shown(name)} holds a control character; remove it")
    return name


def number(value: object) -> float:
    """A real number, or the text of one. Infinity passes, but NaN does not."""
    if isinstance(value, str):
        typed = text(value).replace("−", "-")
        try:
            result = float(typed)
        except ValueError:
            raise ValueError(number_advice(typed) or f"{shown(value)} is not a number") from None
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            result = float(value)
        except OverflowError:
            raise ValueError("the number is too large") from None
    else:
        raise ValueError(f"expected a number, not {shown(value)}")
    if math.isnan(result):
        raise ValueError("NaN is not allowed; give a number")
    return result + 0.0  # -0.0 becomes 0.0


def whole(value: object) -> int:
    """An integer, however it is written: 1024, 1024.0 or "1024"."""
    if isinstance(value, str) and re.fullmatch(r"\s*\d{1,30}\s*", value):
        return int(text(value))
    result = number(value)
    if not result.is_integer():
        raise ValueError(f"expected a whole number, not {shown(value)}")
    return int(value) if isinstance(value, numbers.Integral) else int(result)


def word(value: object) -> str:
    """One of a few words, however it is typed: ``Digital Call`` is ``digital-call``."""
    return re.sub(r"[\s_]+", "-", text(value).lower())


def means_none(value: object, *words: str) -> bool:
    """Whether a value is None, or the text "none" or one of the other `words`."""
    return value is None or (isinstance(value, str) and value.strip().lower() in ("none", *words))


def truth(value: object) -> bool:
    """True or false, or a word for either, such as "yes"."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) and word(value) in _TRUTHS:
        return _TRUTHS[word(value)]
    raise ValueError(f"expected true or false, not {shown(value)}")


def number_advice(typed: str) -> str | None:
    """How to rewrite a number that is spelt in a way we do not take, if we can tell."""
    decimal = r"[-+]?\d{1,20}(?:[.,]\d{1,20})?"
    if found := re.fullmatch(rf"({decimal})\s*%", typed):
        fraction = float(found[1].replace(",", ".")) / 100
        return f"{shown(typed)} is a percentage; write it as a fraction, {fraction:.15g}"
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", typed):
        either = f" or {typed.replace(',', '.')}" if typed.count(",") == 1 else ""
        return f"{shown(typed)} has a comma in it; write {typed.replace(',', '')[:40]}{either}"
    if re.fullmatch(r"[-+]?\d{1,20},\d{1,20}([eE][-+]?\d{1,3})?", typed):
        return f"{shown(typed)} has a decimal comma; write {typed.replace(',', '.')}"
    if re.fullmatch(rf"{decimal}\s*(/|\^|\*\*?)\s*{decimal}", typed):
        return f"{shown(typed)} is arithmetic, which is not worked out; write its value"
    return None


def plain(value: object) -> str:
    """A value for a label or a message: exact, and with no needless ``.0``."""
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def counted(given: object, least: int, most: int) -> int:
    """A whole number within bounds."""
    found = whole(given)
    if not least <= found <= most:
        raise ValueError(f"must be from {least} to {most:,}, not {shown(found)}")
    return found


def each(setting: Any) -> tuple[Any, ...]:
    """The values of a setting, which is a tuple if it is an axis."""
    return setting if isinstance(setting, tuple) else (setting,)


def is_list(value: object) -> TypeGuard[Iterable[Any]]:
    """Whether `value` holds several values: a list, tuple, range, array or the like."""
    if isinstance(value, str | bytes | Mapping) or getattr(value, "ndim", None) == 0:
        return False
    return isinstance(value, Iterable)


def items(given: object, limit: int) -> list[Any]:
    """A list's items, or a lone value as a list. It stops one past `limit`, however many follow."""
    return list(itertools.islice(given, limit + 1)) if is_list(given) else [given]


def axis(
    given: object, read: Callable[[Any], T], place: str, problems: Problems
) -> tuple[T, ...] | None:
    """The values of a list, or of one value, each passed through `read`. None if any is bad."""
    listed = items(given, MAX_AXIS)
    if not listed:
        problems.add(place, "the list is empty; give at least one value")
        return None
    if len(listed) > MAX_AXIS:
        problems.add(place, f"the list is longer than the limit of {MAX_AXIS:,} values")
        return None
    values: dict[T, None] = {}
    for item in listed:
        with problems.at(place):
            value = read(item)
            if value in values:
                raise ValueError(f"{shown(item)} repeats an earlier value; list each value once")
            values[value] = None
    return tuple(values) if len(values) == len(listed) else None
